"""The table of the thresholds that decide whether an estimate is `reliable`.

The comment on each threshold ends with its origin:

- [tuned] It was chosen on the tuning cells of `validation.coverage`, to keep silent misses under 7 in 100.
- [fitted] It was chosen with the reported cells of that study in view, so the study is no independent test of it.
- [derived] It follows from the probability that the comment states.
- [convention] It is a rule of thumb, which the study exercises but did not choose.

The *concentration* of an estimate is Σu⁴/(Σu²)², where u is the influence of a cycle. Its reciprocal is the number
of cycles that in effect carry the variance.
"""

# The normal approximation (`normality`)

# An interval needs at least this many cycles. [convention]
MIN_CYCLES = 30
# A hitting time needs at least this many hits of the target. [fitted]
MIN_HITS = 10
# The largest concentration that is accepted, for a moment estimator or a quantile. [tuned]
MAX_CONCENTRATION = 0.21
# The largest effective skewness that is accepted, by the number of cycles. It is interpolated in the logarithm of
# that number, and rises because a single large cycle sways the sample skewness of a long run more. [tuned]
MAX_SKEWNESS = {30: 0.22, 1_000: 0.29, 30_000: 0.38}
# The same limit for σ², moments and derivatives, whose skewness a short run hides more. [tuned]
MAX_SKEWNESS_OF_POWERS = {30: 0.15, 100: 0.17, 1_000: 0.28, 30_000: 0.38}
# Above this concentration one cycle holds over half of the variance. It only selects the wording. [derived]
DOMINANT_CONCENTRATION = 0.5
# The length that a warning advises is multiplied by this, because a short run understates its skewness. [tuned]
LENGTH_MARGIN = 10
# The same margin for quantiles and batch means. [convention]
SERIES_LENGTH_MARGIN = 4

# Independent and identically distributed cycles (`independence` and `same_path`)

# A test of correlation or drift needs at least this many cycles, or groups of cycles. [convention]
MIN_GROUPS = 30
# A correlation of this many standard errors rejects independence. A dozen such tests raise about one false alarm in
# a thousand logs. [derived]
CORRELATION_Z = 4.0
# A correlation of the rewards above this narrows an interval by about 8%, so less evidence is asked for it. [tuned]
HARMFUL_CORRELATION = 0.08
# The evidence, in standard errors, for a harmful correlation between single cycles. [tuned]
HARMFUL_CORRELATION_Z = 2.0
# The evidence for a harmful correlation between groups, of which several sizes are tested. [tuned]
HARMFUL_GROUP_CORRELATION_Z = 3.0
# The largest cumulative sum, in standard deviations of the total. A Brownian bridge passes it once in 160. [derived]
MAX_CUSUM = 1.7
# The opening cycles that are compared with the rest, as shares of the log. [fitted]
OPENING_SHARES = (1 / 8, 1 / 4)
# The largest difference between them, in standard errors. Chance passes it in about one log of 200. [derived]
OPENING_Z = 3.0
# The significance level of the χ² test of the Markov property. [convention]
MARKOV_TEST_LEVEL = 1e-4
# That test leaves out a state unless every entry of its 2×2 table has this expected count. [convention]
MIN_EXPECTED_COUNT = 10
# That test covers this many of the most visited states, which bounds its cost. [convention]
MAX_TESTED_STATES = 50
# Two estimates of σ² are compared only if they rest on this many cycles. [convention]
MIN_CYCLES_TO_COMPARE = 200
# A `regenerates` condition, or the draws of `smooth_mean`, are tested on about this many cycles. A harmful correlation
# is then 5 standard errors. [derived]
REGENERATION_TEST_CYCLES = 4_096
# The test of a condition takes this share of the steps of a long run, if that is more. [convention]
REGENERATION_TEST_SHARE = 0.25

# The beginnings and ends of runs (`start_up`)

# The largest bias that is accepted, in standard errors. A 95% interval with this bias covers 0.92. [derived]
MAX_BIAS = 0.5
# Steps outside whole cycles are ignored if they would fill fewer than this many cycles. [convention]
MIN_CYCLES_LEFT_OUT = 30
# A series has not settled if its warm-up would be more than this share of it. [convention]
MAX_WARM_UP_SHARE = 0.4
# The significance level at which several runs show a shared transient, in each of about 40 overlapping windows. It
# was chosen on the call centre of the study, and on queues and autoregressions that are not in it. [fitted]
TRANSIENT_TEST_LEVEL = 2e-4

# Batch means (`batch_means`)

# The smallest effective sample size that is accepted for a symmetric series. [tuned]
MIN_EFFECTIVE_SIZE = 60
# A skewed series needs up to this many further independent values. [tuned]
EXTRA_SIZE_IF_SKEWED = 300
# The skewness at which all of those are needed, which is that of an exponential distribution. [convention]
FULL_SKEWNESS = 2.0
# The largest concentration that is accepted among short batches. [tuned]
MAX_BATCH_CONCENTRATION = 0.1
# The largest correlation of neighbouring batches, in standard errors. Chance passes it once in 740 tests. [derived]
BATCH_CORRELATION_Z = 3.0
# Each of several runs needs this effective sample size, to have forgotten its start. [convention]
MIN_EFFECTIVE_SIZE_PER_RUN = 10

# Replications (`replications`)

# With fewer runs than this, the tests across the runs have too little power. [convention]
MIN_RUNS = 5
# The largest skewness of the estimate that is accepted, if only the means of the runs show it. [fitted]
MAX_RUN_SKEWNESS = 0.22
# The same limit if it is measured on shorter pieces of the runs, since the interval then corrects for it. [fitted]
MAX_PIECE_SKEWNESS = 0.35
# A skewness within this many standard errors of 0 is accepted. Normal values exceed that about once in 150. [derived]
RUN_SKEWNESS_Z = 3.0
# The largest skewness of the estimate that the spread of positive run means may imply. [fitted]
MAX_IMPLIED_SKEWNESS = 0.25
# A run that shows a transient must be worth this many independent values after its warm-up. [fitted]
MIN_SIZE_AFTER_TRANSIENT = 5
# The significance level for a shift of the estimate, when a transient that was found is left out. [fitted]
WARM_UP_SHIFT_LEVEL = 0.02
# The significance level for a shift of the estimate, when the rows of all the runs are pooled. [convention]
POOLING_SHIFT_LEVEL = 0.002

# Quantiles (`quantiles`)

# A side of the estimate cannot matter if p lies inside a jump of F̂ by this many half-widths ... [convention]
SAFE_HALF_WIDTHS = 3
# ... and by this many cycles besides. A run sees none of 5 expected cycles once in 150. [derived]
UNSEEN_CYCLES = 5
# A state counts as unseen if fewer entries than this are expected. A run then misses it once in 20 or more. [derived]
MIN_ENTRIES = 3
# The unseen states may hold this share of the error in F̂ that the interval tolerates. [convention]
MAX_UNSEEN_SHARE = 0.5

# Control variates (`controls`)

# A control that is this many standard errors from its stated mean contradicts it. If the estimate of the control is
# normal, chance passes this once in 16,000 runs. [derived]
CONTROL_Z = 4.0
# That test needs this many cycles, since fewer give too poor a standard error. [convention]
MIN_CYCLES_TO_TEST_CONTROLS = 10
# Beyond this many standard errors the stated mean is taken to be wrong, so that no longer run is advised ...
SURE_CONTROL_Z = 8.0
# ... if the run has this many cycles. [convention]
MIN_CYCLES_TO_BE_SURE = 1_000
# A leverage counts as harmless up to this many times what normal cycles would have. [tuned]
NORMAL_LEVERAGE_ALLOWANCE = 1.5
# The largest mean leverage, beyond that allowance, of the cycles that carry the variance. [tuned]
MAX_EXCESS_LEVERAGE = 0.04
# The largest product of that mean leverage and the excess concentration of the controls. [tuned]
MAX_CONCENTRATED_LEVERAGE = 0.005

# What the model says (`mixing` and `rare_events`)

# A run must last this many times as long as the chain takes to mix. [convention]
MIN_MIXING_TIMES = 10
# A chain that mixes in fewer steps than this is left to the other rules. [convention]
SLOW_MIXING_STEPS = 100
# A run of fewer cycles than this is compared with the pilot run, which has more. [fitted]
PILOT_COMPARISON_CYCLES = 200
# The mean length of its cycles must be at least this share of the pilot's. [fitted]
MIN_SHARE_OF_PILOT_LENGTH = 0.7
# The rarest events are ignored if together they move the estimate by less than this many standard errors. [tuned]
NEGLIGIBLE_EFFECT = 0.25
# An event is rare if a run expects it fewer times than this. [convention]
RARE_EVENT_COUNT = 10
# A run must show at least this share of the variance that the model gives it. [tuned]
MIN_VARIANCE_SHOWN = 0.5
# The length that a warning advises has this many of the events that carry the variance. [tuned]
ENOUGH_EVENTS = 150
# A rare state or move is named in a warning if it holds this share of a variance that is missing. [convention]
SHARE_TO_NAME_IF_MISSING = 0.1
# It is named with this share if the variance is not missing, but the run is unreliable anyway. [convention]
SHARE_TO_NAME = 0.5

# Weighted cycles (`weighted_cycles`)

# The mean of the rare event must be as precise as a count of this many events, which is ±20%. [convention]
MIN_EFFECTIVE_EVENTS = 25
# The standard error is at least this many times the estimate divided by the cycles. A 95% interval then allows for
# 4 cycles that differ from the rest, and a run sees none of 4 expected cycles once in 55. [derived]
UNSEEN_WEIGHTED_CYCLES = 2.0
# A run may fall short of the pilot's second sampler by this many standard errors. Chance passes it once in 30,000
# if both estimates are normal. [derived]
SECOND_SAMPLER_Z = 4.0
# Two inversions of a Laplace transform may differ by this many standard errors of their difference. [convention]
TRUNCATION_Z = 3.0
