"""The numbers that decide whether a fit is valid, when a mass becomes a limit, and what is warned of.

Each stands here once, with its reason. Numbers that only steer a numerical method stay beside that method.
"""

# Validity

FEWEST_ENTRIES = 30
"""Effective entries in a window. With fewer, a peak's position and width cannot both be measured."""

# Intervals and limits

CHI2_68 = 1.0
"""The Δχ² of a 68% interval of one parameter (Wilks's theorem)."""

CHI2_95 = 3.841458820694124
"""The Δχ² of a 95% interval of one parameter."""

EXCLUDED_CLS = 0.05
"""The CLs below which a number of signal entries is excluded, for an upper limit at 95%."""

LOPSIDED_ARM = 1.25
"""An interval's arm over the curvature's error. Beyond it the curvature understates the error, so the arm is quoted."""

INFINITE_MASSES_CHI2 = 25.0
"""A chain's masses grow as 1/(r − 1), so they have values only if r = 1 is excluded by this Δχ²."""

MASSLESS_CHI2 = 4.0
"""Unless a massless last particle is excluded by this Δχ², which is 2σ, its mass has only an upper limit."""

PEAK_ORDER_CHI2 = 9.0
"""Unless one order of a cascade's peaks is better by this Δχ², which is 3σ, the limits span both."""

HEAVIER_ORDER_CHI2 = 14.0
"""The same, if the better order is the heavier spectrum, which is far harder to produce.

At 9, one nearly degenerate sample in 170 got that order wrongly, and without a word."""

EXCLUDED_ORDER_CHI2 = 25.0
"""An order of the peaks that is worse by this Δχ², which is 5σ, is listed with the Gaussian errors of its observables.

Its likelihood describes the data so badly that a full profile would take long, and mean no more."""

BOUNDED_SIGMAS = 3.0
"""Masses that are solved from an edge are bounded above only if infinite ones lie this many errors away."""

SECOND_SOLUTION_MOMENTS_CHI2 = 9.0
"""The Δχ² of the pair masses' moments that excludes a cascade's second solution: 3σ."""

SECOND_SOLUTION_ENERGIES_CHI2 = 25.0
"""The same for the energies. It is stricter, since there the two solutions differ through their kernels alone."""

DISTINCT_SOLUTIONS = 1.15
"""The ratio of two solutions' r. Closer ones lie in one valley, and their moments differ only by noise."""

# The edge

STEP_FOUND_CHI2 = 25.0
"""A step must beat a smooth curve by this Δχ², which is 5σ, because it is sought over the whole spectrum."""

FADING_END_FOUND_CHI2 = 6.0
"""The same for a three-body decay's fading end. It is looser, because a smooth curve fades too."""

COARSEST_EDGE_BIN = 0.03
"""A stored bin's width over the edge. In a wider one, the bin's upper border would be taken for the step."""

BLURRED_EDGE = 0.02
"""The resolution over the edge. Beyond it the step is a foot, as on real jets, and constrains nothing."""

STEEPEST_FADE = 3.5
"""The power with which a spectrum fades out. No matrix element gives a higher one, so that is taken for smearing."""

EDGE_AGREEMENT_CHI2 = 9.0
"""The edge disagrees with the energies if it costs their fit this Δχ², which is 3σ."""

# The quality of a fit

POOR_FIT_P_VALUE = 0.01
"""Below it a fit is called poor. One right fit in a hundred is."""

FEW_ENTRIES = 300
"""Effective entries. With fewer, the asymptotic errors are only approximate."""

BEYOND_CLOSURE_ENTRIES = 400_000
"""Effective entries. With more, the acceptance's assumed production can matter more than the statistical error."""

UNEQUAL_YIELDS = 0.15
"""One peak's entries over another's. Every decay gives as many, so a fit below this has slid along its valley."""

BARELY_LOCATED = 0.3
"""A peak's relative error. Beyond it the error is far from linear in the peak."""

FLAT_LIKELIHOOD_ERRORS = 3.0
"""A 95% interval reaches about two errors. One that reaches this many lies in a flat valley."""

TRUNCATED_SHARE = 0.3
"""A tail's entries over those that its mirror image asks for. An error of the peak alone cannot bring it this low."""

TRUNCATION_SIGMAS = 3.0
"""The missing entries must also be this significant."""

LOOSE_MASS = 0.07
"""The relative error of a cascade's middle mass. Beyond it, pulls on independent samples are too wide."""

CLOSE_PEAKS = 1.5
"""Two peaks within this factor overlap. If their order is ambiguous too, one long valley joins the two orders."""

LONG_VALLEY_CHI2 = 25.0
"""If the other order of the peaks lies within this Δχ², one long valley joins the two."""

# Backgrounds

NEGLIGIBLE_MISFIT = 0.05
"""A background's misfit, in the data's χ². A smaller one moves no value by a quarter of an error."""

FELT_MISFIT = 0.25
"""The same. A larger one can move a value by half an error."""

MORE_BENDS_P_VALUE = 0.05
"""Of a background's shape against the one with the most bends. Below it, the sample asks for more bends."""

TEMPLATE_P_VALUE = 0.001
"""Of the shape with the most bends against the sample. It is strict, since a template brings the sample's noise."""

SLIGHT_BACKGROUND = 0.02
"""A background's share of the entries. Below it, its shape does not matter."""

NOISY_BACKGROUND = 1.0
"""The variance of a background's estimate over the data's. Beyond it, a chain's pulls are too wide."""

SPARSE_BACKGROUND_ENTRIES = 200
"""Effective entries of a background's sample. With fewer, the error that it brings is itself uncertain."""

LEAK_SHARE = 0.05
"""The signal's share of a control region. Beyond it, an unknown signal spectrum there can bias the peaks."""

LEAK_SIGMAS = 2.0
"""That share is taken this many errors above its fitted value, since it is poorly measured."""

# Calibrations and responses

CALIBRATION_MARGIN = 0.01
"""The share of its range by which a value may lie outside a calibration, so that its own end points pass."""

CALIBRATION_LEAST_RANGE = 1e-3
"""The range of the samples' true values over their mean. Within it they differ by rounding, and give no slope."""

CALIBRATION_SLOPE_SIGMAS = 3.0
"""A slope that is fewer errors from zero gives a calibrated value that is far from Gaussian."""

OPEN_END_FACTOR = 20.0
"""A calibrated interval that reaches this factor of its value does so because the slope may be zero, and is open."""

CALIBRATION_PULL = 3.0
"""A sample that is left out, and then misses its truth by more errors, shows that the lines are not straight."""

CALIBRATION_PEAK_RATIO = 3.0
"""No detector moves a peak by more than this factor, so such a sample has wrong masses or units."""

RESPONSE_PARENT_RATIO = 1.5
"""The parent's mass over the nearest reference's, up to which a response's transfer has been validated."""

RESPONSE_PEAK_RATIO = 1.8
"""The same for each peak."""

# Systematic errors

NOISY_SHIFTS = 0.7
"""The shifts' noise over their total. Beyond it, noise makes up half of the systematic variance."""

MINOR_SYSTEMATIC = 0.3
"""A systematic error over the statistical one. A smaller one adds under 5% to the total, so its noise is harmless."""

# The check of the assumed decay

DECAY_P_VALUE = 0.015
"""Below it a sample disagrees with the assumed decay. With the rival's test, under 5% of right samples do."""

RIVAL_PREFERRED_CHI2 = 13.0
"""The other kind of decay is preferred if it is better by this χ², which is rare even with three more free masses."""

UNKNOWN_BACKGROUND_SHARE = 0.05
"""With more background of unknown MET, a disagreement would say nothing about the decay."""

FEWEST_CHECKED_EVENTS = 50
"""Effective events of signal. With fewer, the moments are not Gaussian."""

FEWEST_QUICK_EVENTS = 100
"""Quick events that pass the cuts. Fewer cannot give the covariance of some thirty moments."""

DEPARTURE_HINT_SIGMAS = 2.5
"""From this evidence on, a warning says in which direction the polarisation departs."""

# Pseudo-experiments and blinding

LARGE_PARENT = 10
"""A parent sample's size in pseudo-experiments. From here on, its own error is under a third of their spread."""

BLINDING_ERRORS = 3.0
"""An offset within fewer errors than this hides little."""

# Forecasts

FORECAST_QUICK_EVENTS = 5000
"""With fewer quick events left after the cuts, their noise shows in the expected spectrum."""

FORECAST_BIAS = 0.005
"""A relative bias under this may be the quick events' own noise."""
