"""What each kind of map holds, for its sidecar."""

# What each statistic is, and its units, where "{}" stands for the units of the effect.
STATISTICS = {
    "effect": ("The estimated effect; the posterior mean in a Bayesian model.", "{}"),
    "variance": ("The variance of the effect.", "({})²"),
    "lower": ("The lower end of the 95% interval.", "{}"),
    "upper": ("The upper end of the 95% interval.", "{}"),
    "prob": ("The probability of an effect of the estimated sign beyond the minimum effect.", ""),
    "pnegligible": ("The probability that the effect's size is below the minimum effect.", ""),
    "psimbas": ("The least level at which the joint band excludes 0; 1 outside the mask.", ""),
    "t": ("The t statistic.", ""),
    "F": ("The F statistic. The effect map holds the root mean square of the contrast's rows.", ""),
    "z": ("The normal deviate with the tail probability of the test statistic.", ""),
    "p": ("The uncorrected p value, two-sided for t; 1 outside the mask.", ""),
    "evidence": ("The probability that the effect stays positive in the judged scans.", ""),
    "early": ("The effect in the first third of the task.", "{}"),
    "late": ("The effect in the last third of the task.", "{}"),
    "change": ("The effect in the last third of the task minus that in the first.", "{}"),
    "changesd": ("The standard deviation of the change.", "{}"),
    "pdecline": ("The probability that the change, late minus early, is negative.", ""),
    "pkept": ("The probability that the late effect is above 0 and a share of the early one.", ""),
    "ppositive": ("The probability that the whole-run effect is positive.", ""),
    "ppi": ("The posterior probability that the voxel is active.", ""),
    "memory": ("The noise's long-memory exponent.", ""),
    "innovation": ("The noise variance at the slowest wavelet scale.", "({})²"),
    "delay": ("The delay of the haemodynamic response.", "s"),
    "delaysd": ("The posterior standard deviation of the delay.", "s"),
}
# A background of 0 would pass any threshold on these.
FILLED_WITH_ONE = ("p", "psimbas")
