"""What the estimators share: formulas, design matrices, results and the bootstrap."""
