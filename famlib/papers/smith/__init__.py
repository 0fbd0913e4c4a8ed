"""C. A. B. Smith, *Further remarks on estimating genetic correlations*: inputs and results.

Table 2 holds all that Examples 2 and 3 need. Examples 1 and 4 use scores from the soles of the
feet, printed in an earlier paper that we could not obtain; `stand_in` takes their place.
"""

from famlib.papers.smith.data import sibships as sibships
from famlib.papers.smith.data import stand_in as stand_in
from famlib.papers.smith.published import *  # noqa: F403
