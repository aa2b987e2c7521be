# The paper's whole method in base R, as a port that the oracle checks stage by stage.
#
#   lvpca oracle run --pipeline -- Rscript port.R
#
# Y has a row for each curve, with the J replicates of a subject together.

spacing <- expm1(0:9 / 9) / expm1(1)
spectrum <- function(S) eigen(S, symmetric = TRUE)
total_variance <- function(S) sum(pmax(spectrum(S)$values, 0))

estimate_rho <- function(Y, J, delta) {
  label <- rep_len(1:J, nrow(Y))
  apart <- outer(1:J, 1:J, Vectorize(function(j, k) {
    difference <- Y[label == j, ] - Y[label == k, ]
    sum(rowSums(difference)^2) - sum(difference^2)
  }))
  far <- apart > quantile(apart[upper.tri(apart)], 1 - delta)
  ifelse(far, 0, 1 - apart / mean(apart[far]))
}

# The sums over pairs of curves, expanded into sums of squares.
moments <- function(Y, J, c) {
  N <- nrow(Y) / J
  squares <- crossprod(Y)
  own <- crossprod(rowsum(Y, rep(1:N, each = J)))
  K_w <- (J * squares - own) / (N * J * (J - 1) * c)
  both <- squares / (N * J) - (tcrossprod(colSums(Y)) - own) / (N * (N - 1) * J^2)
  list(subject = both - K_w, replicate = K_w)
}

# ADMM for H, orthogonal to the rows of V, stopped on the duality gap.
fantope <- function(S, alpha, lam, V, P) {
  n <- nrow(S)
  member <- diag(n / P) %x% rep(1, P)
  norms <- function(X) sqrt(crossprod(member, X^2 %*% member))
  B <- spectrum(diag(n) - crossprod(V))$vectors[, 1:(n - nrow(V))]
  within <- function(X) spectrum(crossprod(B, X %*% B))
  scale <- within(S)$values[1]
  tau <- 2 * scale
  A <- C <- matrix(0, n, n)
  for (iteration in 1:100000) {
    e <- within(A - C + S / tau)
    shares <- pmax(e$values - max((cumsum(e$values) - 1) / seq_along(e$values)), 0)
    H <- crossprod(t(B %*% e$vectors) * sqrt(shares))
    A <- sign(H + C) * pmax(abs(H + C) - lam / tau, 0)
    A <- A * member %*% pmax(1 - alpha * P / tau / (norms(A) + 1e-300), 0) %*% t(member)
    C <- C + H - A
    if (iteration %% 10) next
    value <- sum(S * H) - alpha * P * sum(norms(H)) - lam * sum(abs(H))
    if (within(S - tau * C)$values[1] - value <= 1e-7 * scale) return(H)
  }
  stop("The gap did not close.")
}

# The best entry of a table, by coordinate descent. Each entry is computed at most once.
descend <- function(score, rows, columns) {
  table <- matrix(NA, rows, columns)
  at <- c(1, 1)
  repeat {
    before <- at
    for (j in which(is.na(table[at[1], ]))) table[at[1], j] <- score(at[1], j)
    at[2] <- which.max(table[at[1], ])
    for (i in which(is.na(table[, at[2]]))) table[i, at[2]] <- score(i, at[2])
    at[1] <- which.max(table[, at[2]])
    if (all(at == before)) return(at)
  }
}

fit_level <- function(K, folds, case) {
  n <- nrow(K)
  D <- diag(case$M) %x% crossprod(diff(diag(case$P), differences = 2))
  held_out <- function(H_of) sum(sapply(folds, function(fold) sum(H_of(fold$train) * fold$test)))
  out <- list(covariance = K, gamma_grid = spacing * case$P * spectrum(K)$values[1])
  gamma <- case$gamma
  if (is.na(gamma)) {
    smooth <- function(g) held_out(function(X) tcrossprod(spectrum(X - g * D)$vectors[, 1]))
    gamma <- out$gamma_grid[which.max(sapply(out$gamma_grid, smooth))]
  }

  V <- matrix(0, 0, n)
  grids <- chosen <- NULL
  for (r in 1:case$n_components) {
    rest <- diag(n) - crossprod(V)
    grid <- spacing * quantile(abs(rest %*% K %*% rest)[upper.tri(K)], 0.95, names = FALSE)
    alphas <- if (is.na(case$alpha)) grid else case$alpha
    lams <- if (is.na(case$lam)) grid else case$lam
    H_at <- function(X, alpha, lam) fantope(X - gamma * D, alpha, lam, V, case$P)
    vector_at <- function(pair) spectrum(H_at(K, pair[1], pair[2]))$vectors[, 1]
    variance_at <- function(pair) sum(K * tcrossprod(vector_at(pair)))

    pairs <- as.matrix(expand.grid(alphas, lams))
    pair <- pairs[1, ]
    if (nrow(pairs) > 1 && case$select == "cv") {
      score <- function(i, j) held_out(function(X) H_at(X, alphas[i], lams[j]))
      at <- descend(score, length(alphas), length(lams))
      pair <- c(alphas[at[1]], lams[at[2]])
    } else if (nrow(pairs) > 1) {
      least <- case$rfve * variance_at(c(0, 0))
      heaviest_first <- order(rowSums(pairs), pairs[, 1], decreasing = TRUE)
      pair <- pairs[Find(function(k) variance_at(pairs[k, ]) >= least, heaviest_first), ]
    }
    V <- rbind(V, vector_at(pair))
    grids <- rbind(grids, grid)
    chosen <- rbind(chosen, pair)
  }
  variances <- rowSums(V %*% K * V)
  c(out, list(gamma = rep(gamma, nrow(V)), penalty_grid = grids, alpha = chosen[, 1],
              lam = chosen[, 2], components = sqrt(n) * V, eigenvalues = variances / n,
              fve = variances / total_variance(K - gamma * D)))
}

fit <- function(Y, labels, case) {
  J <- case$J
  R <- case$n_components
  label <- rep_len(1:J, nrow(Y))
  Y <- Y - (rowsum(Y, label) / case$N)[label, ]
  rho <- estimate_rho(Y, J, case$delta)
  c <- 1 - mean(rho[upper.tri(rho)])
  K <- moments(Y, J, c)
  levels <- sapply(names(K), simplify = FALSE, function(level) {
    folds <- lapply(unique(labels), function(k) {
      test <- rep(labels == k, each = J)
      list(train = moments(Y[!test, ], J, c)[[level]], test = moments(Y[test, ], J, c)[[level]])
    })
    fit_level(K[[level]], folds, case)
  })
  z <- levels$subject
  w <- levels$replicate
  noise <- c * (mean(diag(K$replicate)) - w$eigenvalues[1] / w$fve[1])

  # The mixed-model equations, with a column for each subject.
  Z <- cbind(rep(1, J) %x% t(z$components), diag(J) %x% t(w$components))
  precision <- diag(c(1 / z$eigenvalues, numeric(J * R)))
  precision[-(1:R), -(1:R)] <- solve(rho) %x% diag(1 / w$eigenvalues, R)
  xi <- solve(crossprod(Z) + noise * precision, crossprod(Z, matrix(t(Y), ncol = case$N)))
  z$scores <- t(xi[1:R, , drop = FALSE])
  w$scores <- t(matrix(xi[-(1:R), ], R))
  c(list(rho = rho, c = c, noise_variance = noise), subject = z, replicate = w)
}

folders <- commandArgs(trailingOnly = TRUE)
if (length(folders) != 2) stop("Usage: Rscript port.R CASES ANSWERS")
cases <- read.csv(file.path(folders[1], "cases.csv"))
for (i in seq_len(nrow(cases))) {
  case <- cases[i, ]
  read <- function(name) unname(as.matrix(read.csv(file.path(folders[1], case$name, name), FALSE)))
  stages <- fit(read("Y.csv"), c(read("folds.csv")), case)
  answers <- file.path(folders[2], case$name)
  dir.create(answers, showWarnings = FALSE, recursive = TRUE)
  for (stage in names(stages)) {
    write.table(stages[[stage]], file.path(answers, paste0(stage, ".csv")),
                sep = ",", row.names = FALSE, col.names = FALSE)
  }
}
