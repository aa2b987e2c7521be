"""The constants of the default recipe's heuristics, each with its reason.

They were set on other simulated data sets than those that the studies report. The guards cover for
each other, so one that changes little when it is removed alone is not needless: without both
MOST_MASS and TIE, about five times as much of the true components is set to zero.
"""

# The number of components: count.py

# Close neighbours swap places in another sample, which harms no interpretation.
NEIGHBOURS = 2
# The noise variance of a single point is known to within about this fraction.
NUGGET_ERROR = 0.2
# In white noise an eigenvector's first-order error is about 1, whatever the noise variance.
LARGEST_ERROR = 1 / 3
# Coloured noise has many directions that each explain little. So the error into directions above
# the noise may be at most this multiple of the fraction that the eigenvector explains.
LARGEST_RATIO = 0.8
# With many gaps the units' parts of K v miss their sum. Beyond this share of the eigenvalue they
# no longer show its error.
LARGEST_MISMATCH = 0.2

# The sampling error: sampling_error.py

# Each nuisance direction uses up a curve, and later ones are too weak to matter.
MOST_DIRECTIONS = 12
# A nuisance direction exceeds by this factor what white noise gives (the Marchenko-Pastur edge).
# Gaps and uneven grids make the noise less than white, hence the wide margin.
EDGE = 2.2
# The tests divide by the noise. Curves without any get this share of the component's variance.
LEAST_NOISE = 1e-6

# The estimate on a support: refit.py

# A nuisance direction is removed only if this share of it is off the support, or too rough for the
# smoother. Less than that does not tell how much of it the eigenvector holds.
MIN_SEPARABLE_FRACTION = 0.05
# Tied eigenvalues leave the rotation free. A gap below this share counts as this share.
LEAST_GAP = 0.1
# The error of the removed directions is a first-order term, which fails once it doubles the noise.
MOST_INFLATION = 2
# The estimated error is flat near its minimum, so four values of gamma a decade are enough.
GAMMA_STEP = 0.25
# Beyond this ratio of roughness to variance, rounding keeps a solution from being certified.
LARGEST_SMOOTHING = 1e8

# The support: supports.py

# The penalties of alpha and lam at the dense component, as shares of its variance. They are large,
# since the tests can add to a support but take nothing from it.
ALPHA_SHARE, LAM_SHARE = 0.25, 0.5
# The initial support is only a start, so its power method need not converge.
POWER_STEPS = 20
# About the chance that noise alone adds a stretch to a support.
FALSE_STRETCH_RATE = 0.05
# Each stretch that is added changes the amounts that are removed. So a round adds only those with
# this share of the largest z-score.
LEADING_SHARE = 0.7
# Tails fade below the noise, so each stretch is lengthened at both ends by this share of itself.
TAIL = 0.05
# Smooth dense curves pass through zero too. So a gap is filled if it is shorter than the first
# share of its variate's time, and so are all of a variate's if they add up to less than the second.
SHORTEST_GAP, LEAST_ZEROS = 0.1, 0.2
# A weak component is significant almost nowhere, so a support is also rejected if the smoothed
# estimate has this share of its squared mass outside it.
MOST_LEFT_OUT = 0.03

# The level's test of the removed covariances: localization.py and rule.py

# The share of levels with uncorrelated local components that the test leaves dense.
SIGNIFICANCE = 0.1
# Further components would not lift a p-value from below this to SIGNIFICANCE.
HOPELESS = SIGNIFICANCE**6
# Few curves or nearly tied eigenvalues leave the test without power. So the zeros may also take at
# most this share of the squared mass of the dense estimates.
MOST_MASS = 0.1
# Two variances are tied if they differ by less than this many standard errors. Either could then
# be the larger, so neither component is given the other's points as zeros.
TIE = 1.0
# The next component joins the test while this share of some nuisance direction is the level's own.
# Weaker ones, and those beyond the sixth, cost time and add little evidence.
OWN_SHARE, MOST_TESTED = 0.3, 6
# A direction's own variance is an estimate and can be negative. Its weight in the test is at least
# that of this share of its total variance.
LEAST_OWN_SHARE = 1 / 50
# Later proposals are orthogonal to this one. They are kept if a given gamma leaves it this cosine.
SAME_COMPONENT = 0.9

# The rule for select="rfve": local_shapes.py, rule.py and ../extraction.py

# Smoothing over more than this share of a variate leaves no room for zeros within it.
WIDEST_SMOOTHING = 0.03
# Alpha over lam. Alpha drops a variate without distorting the others, but more of it leaves the
# relaxation not tight.
ALPHA_RATIO = 0.5
# Sizes are powers of 2. Zeros appear near -1. Far below there are none, and far above no variance.
SMALLEST_SIZE, FIRST_SIZE, LARGEST_SIZE = -4.5, -1.5, 3.5
# The last step is halved twice, which finds the largest penalties to within 9%.
SIZE_STEP, REFINEMENTS = 0.5, (0.25, 0.125)
# The relaxation is not tight where one shape gives way to another, but can be again beyond that.
# Those solves are slow, so the search ends after this many in a row.
MOST_REFUSED = 3
# With this share of zeros a component is local, and more would only narrow its stretches.
ENOUGH_ZEROS = 0.5
# Its penalties are then lowered by each of these powers of 2 in turn, which is a bisection.
LIGHTENING = (2, 1, 0.5, 0.25)
# Lam hardly distorts a component whose variance it costs less than this share. A still lighter one
# would only let in sampling error.
HARMLESS_SHARE = 0.07
# Stretches of noise return first. Up to these shares of the squared mass and of the points, they
# distort a component less than a lam that costs the third share of its variance.
FAINT_MASS, FAINT_POINTS, DISTORTING_SHARE = 0.001, 0.05, 0.11
# A user who asked for zeros is told why a component has less than this share.
FEW_ZEROS = 0.1
# A broad eigenfunction splits into several local shapes. So shapes are added until they hold this
# share of the variance of the eigenfunctions that reproduce, up to twice their number.
SHARE_TO_RECOVER = 0.95
