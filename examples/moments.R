# An unbiased estimator of each level's covariance in base R, for curves without gaps.
#
#   lvpca oracle run --moments --factors --unbalanced -- Rscript moments.R
#
# With R the projector that removes the fixed effects, and G[[g]] the correlation of level g between
# any two curves, E[Y' R G[[h]] R Y] is the sum over g of tr(R G[[h]] R G[[g]]) K[[g]].

estimate <- function(case, folders) {
  path <- function(name) file.path(folders[1], case$name, paste0(name, ".csv"))
  design <- read.csv(path("design"))
  data <- as.matrix(read.csv(path("data"), header = FALSE))
  rho <- as.matrix(read.csv(path("rho"), header = FALSE))

  lacking <- rowSums(is.na(data[1:case$curves, , drop = FALSE]))
  if (any(lacking > 0 & lacking < case$n)) {
    message("This estimator does not handle gaps.")
    quit(status = 77)
  }
  kept <- which(lacking == 0)
  design <- design[kept, ]

  X <- model.matrix(as.formula(paste("~", case$mean)), design)
  R <- qr.resid(qr(X), diag(nrow(design)))
  same_unit <- function(term) {
    unit <- do.call(paste, design[strsplit(term, ":")[[1]]])
    outer(unit, unit, "==") + 0
  }
  G <- lapply(strsplit(case$levels, " + ", fixed = TRUE)[[1]], same_unit)
  label <- as.integer(sub("replicate", "", design$replicate))
  G <- c(G, list(Reduce(`*`, G) * rho[label, label]))
  B <- lapply(G, function(G_h) R %*% G_h %*% R)
  weights <- solve(crossprod(sapply(B, c), sapply(G, c)))

  estimates <- lapply(seq_len(case$data_sets) - 1, function(k) {
    Y <- data[k * case$curves + kept, , drop = FALSE]
    K <- sapply(B, function(B_h) crossprod(Y, B_h %*% Y)) %*% t(weights)
    t(matrix(K, case$n)) # The levels, one below the other.
  })
  answer <- do.call(rbind, estimates)
  write.table(matrix(sprintf("%.17g", answer), nrow(answer)),
              file.path(folders[2], paste0(case$name, ".csv")),
              sep = ",", quote = FALSE, row.names = FALSE, col.names = FALSE)
}

folders <- commandArgs(trailingOnly = TRUE)
cases <- read.csv(file.path(folders[1], "cases.csv"), colClasses = c(mean = "character"))
dir.create(folders[2], showWarnings = FALSE, recursive = TRUE)
for (i in seq_len(nrow(cases))) estimate(cases[i, ], folders)
