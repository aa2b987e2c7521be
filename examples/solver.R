# A solver for the oracle's cases, in base R: ADMM, stopped on the duality gap.
#
#   lvpca oracle run -- Rscript solver.R

solve_case <- function(S, sizes, alpha, lam, V, variate_weights, point_weights, d, scale) {
  n <- nrow(S)
  block <- rep(seq_along(sizes), sizes)
  block_cost <- alpha * tcrossprod(variate_weights * sqrt(sizes))
  entry_cost <- lam * tcrossprod(point_weights)
  block_norms <- function(X) sqrt(t(rowsum(t(rowsum(X^2, block)), block)))
  penalty <- function(H) sum(block_cost * block_norms(H)) + sum(entry_cost * abs(H))
  prox <- function(X, step) {
    A <- sign(X) * pmax(abs(X) - step * entry_cost, 0)
    kept <- pmax(1 - step * block_cost / pmax(block_norms(A), 1e-300), 0)
    A * kept[block, block]
  }

  # The columns of B span what is not deflated.
  B <- eigen(diag(n) - crossprod(V), symmetric = TRUE)$vectors[, 1:(n - nrow(V)), drop = FALSE]
  spectrum <- function(X) eigen(crossprod(B, X %*% B), symmetric = TRUE)
  project <- function(X) {
    e <- spectrum(X)
    # Shift the eigenvalues so that they sum to d once clipped to [0, 1].
    values <- e$values - e$values[d]
    clipped <- function(shift) pmin(pmax(values - shift, 0), 1)
    shifts <- sort(c(values, values - 1))
    sums <- vapply(shifts, function(shift) sum(clipped(shift)), 0)
    k <- max(which(sums >= d - 1e-12))
    shares <- clipped(shifts[k] + diff(shifts)[k] * (d - sums[k]) / diff(sums)[k])
    tcrossprod(B %*% e$vectors %*% diag(sqrt(shares), length(shares)))
  }

  tau <- max(scale / d, penalty(diag(n) / n))
  A <- C <- matrix(0, n, n)
  next_balance <- 10
  for (iteration in 1:100000) {
    H <- project(A - C + S / tau)
    previous <- A
    A <- prox(H + C, 1 / tau)
    C <- C + H - A
    value <- sum(S * H) - penalty(H)
    bound <- sum(spectrum(S - tau * C)$values[1:d])
    if (bound - value <= 1e-6 * scale) return(H)
    if (iteration >= next_balance) { # Residual balancing, at growing intervals.
      next_balance <- 1.2 * iteration + 10
      primal <- norm(H - A, "F") * norm(C, "F")
      dual <- norm(A - previous, "F") * norm(H, "F")
      change <- if (primal > 2 * dual) 2 else if (dual > 2 * primal) 0.5 else 1
      tau <- tau * change
      C <- C / change
    }
  }
  warning("The gap did not close.")
  H
}

folders <- commandArgs(trailingOnly = TRUE)
if (length(folders) != 2) stop("Usage: Rscript solver.R CASES ANSWERS")
cases <- read.csv(file.path(folders[1], "cases.csv"))
stopifnot(cases$format <= 2)
if (is.null(cases$trace)) cases$trace <- 1
dir.create(folders[2], showWarnings = FALSE, recursive = TRUE)

for (i in seq_len(nrow(cases))) {
  case <- cases[i, ]
  read <- function(name) {
    path <- file.path(folders[1], case$name, paste0(name, ".csv"))
    unname(as.matrix(read.csv(path, header = FALSE)))
  }
  V <- if (case$deflated > 0) read("deflate") else matrix(0, 0, case$n)
  H <- solve_case(read("matrix"), c(read("block_sizes")), case$alpha, case$lam, V,
                  c(read("variate_weights")), c(read("point_weights")), case$trace, case$scale)
  write.table(matrix(sprintf("%.17g", H), case$n), file.path(folders[2], paste0(case$name, ".csv")),
              sep = ",", quote = FALSE, row.names = FALSE, col.names = FALSE)
}
