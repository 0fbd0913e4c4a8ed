format: jb-book
root: book/index
parts:
  - caption: A primer, and the five papers
    chapters:
      - file: book/pedigrees
        sections:
          - file: book/pedigrees-inverse
          - file: book/pedigrees-studies
      - file: book/siblings
        sections:
          - file: book/siblings-intervals
      - file: book/smith
        sections:
          - file: book/smith-likelihood
          - file: book/smith-positions
          - file: book/smith-boundary
      - file: book/zhao
        sections:
          - file: book/zhao-intervals
          - file: book/zhao-ascertainment
          - file: book/zhao-extensions
      - file: book/thompson
        sections:
          - file: book/thompson-progeny
          - file: book/thompson-selection
          - file: book/thompson-generations
      - file: book/geyer
        sections:
          - file: book/geyer-coverage
          - file: book/geyer-signs
  - caption: Today's methods, and your data
    chapters:
      - file: book/animal
        sections:
          - file: book/animal-fitting
      - file: book/twins
      - file: book/mothers
      - file: book/galton
      - file: book/your-data
        sections:
          - file: book/your-data-faults
  - caption: Reference
    chapters:
      - file: book/reference/scorecard
      - file: book/reference/notation
      - file: book/reference/glossary
      - file: book/reference/api
      - file: book/reference/core
      - file: book/reference/formats
      - file: book/reference/speed
      - file: book/reference/bibliography
      - file: book/reference/contributing
