"""For each exercise, edits that spoil its solution, with words of the hint that each must get."""

SLIPS = {
    "roughness": [("n=2", "n=1", "first differences"), ("Q.T @ Q", "Q", "shape (4, 4)")],
    "my_penalties": [
        ("30, 0.5, 3", "30, 0, 0", "whole variates"),
        ("30, 0.5, 3", "30, 1, 0", "single points"),
        ("30, 0.5, 3", "0, 1, 20", "narrower"),
    ],
    "in_fantope": [
        ("symmetric and ", "", "not symmetric"),
        (">= -1e-9", ">= -1", "negative eigenvalue"),
        ("    return", "    _ =", "`return` missing"),
    ],
    "threshold": [
        ("abs(S[0, 1])", "S[0, 1]", "positive"),
        ("abs(S[0, 1])", "abs(S[0, 1]) / 2", "still nonzero"),
        ("abs(S[0, 1])", "abs(S[0, 1]) * 2", "already"),
    ],
    "block_penalty": [("return P *", "return", "factor P"), (', "fro"', "", "spectral")],
    "weighted_prox": [("np.outer(w, w)", "w", "np.outer"), ("cut *", "2 * cut *", "entry [")],
    "relaxed_admm": [
        ("    S, B =", "    relaxation = 1\n    S, B =", "iterations at relaxation"),
        ("1e-7", "1e-2", "relative gap"),
    ],
    "leak": [("return rho", "return 1 - rho", "that is c"), ("[~np", ".mean()  # ", "diagonal")],
    "subject_covariance": [(" - rho.mean() * W / c", "", "K_w")],
    "session_leak": [("(T - 1) / (S * T - 1)", "1 / S", "subtracts some")],
    "word_covariance": [
        (" - lowest / speakers", "", "still hold"),
        ("lowest / speakers", "lowest / words", "over the speakers"),
    ],
    "band_shares": [(" / squares.sum()", "", "add up to 1")],
    "benjamini_hochberg": [
        ("adjusted[order]", "adjusted[:]", "order in which"),
        ("np.minimum.accumulate", "np.array", "running minimum"),
    ],
    "DistanceLasso": [
        (" / len(index)", "", "divide the distances"),
        ("step * ", "", "does not minimize"),
    ],
    "cosine": [("abs(a @ b)", "a @ b", "absolute value"), (" / (np", "  # ", "lengths")],
    "slope_error": [("ddof=1", "ddof=0", "N - 1"), (" / np.sqrt(len(slopes))", "", "spread")],
    "inflation": [("np.sqrt", "", "square root")],
    "half_error": [(" - 1 / N", "", "error of the part"), ("np.sqrt", "", "square root")],
    "unshared": [
        ("1 - rho", "rho", "subtract"),
        ("[np.triu_indices(len(rho), 1)]", "", "diagonal"),
    ],
    "heaviest_pair": [(">= b", ">= 0", "less than b"), ("pair[0]", "pair[1]", "larger alpha")],
    "with_gaps": [("[seed, 1]", "", "two data sets"), ("< 0.1", "< 0.5", "about 10%")],
}
