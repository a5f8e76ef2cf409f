"""What to do about the keys and values that people write and that are not supported."""

_BY_HAND = "Make the column in the events tables instead."

REMEDIES = {
    "LowPassFilterCutoffHz": "Remove it: the noise model accounts for fast noise.",
    "ReplaceVariables": "Remove it: every voxel has the same design.",
    "Aggregate": "Remove it. For the means of regions, use --atlas.",
    "Formula": "At the Run level, list the columns in X, and make interactions with Product.",
    "HRF": "Move it to the Run node.",
    "HighPassFilterCutoffHz": "Move it to the Options of the Run node.",
    "Mask": "Move it into Options, or give the image as --mask.",
    "Resample": "Remove it: variables are evaluated exactly at the scans.",
    "LabelIdenticalRows": _BY_HAND,
    "MergeIdenticalRows": _BY_HAND,
    "Constant": _BY_HAND,
    "meta": "Across participants, use the Type glm.",
    "FEMA": "Use the Test t. For fixed effects, give a Session or Subject node the Type meta.",
    "afni": "Use spm or glover.",
    "Gamma": "Use spm or glover.",
    "ParametricModulations": (
        "It would add regressors. Make each with Filter and Demean, and list it in X and in the "
        "HRF's Variables."
    ),
    "HRFderivatives": (
        'It would add regressors. Give the HRF the Model "spm + derivative" or '
        '"spm + derivative + dispersion" instead.'
    ),
}
