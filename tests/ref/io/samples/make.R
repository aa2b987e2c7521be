# Writes the samples in this folder with R itself: Rscript make.R
# Subject i, replicate j, variate m and point p have the value 1000 i + 100 j + 10 m + p + 0.5.
at <- expand.grid(i = 1:3, j = 1:2, m = 1:2, p = 1:4)
at$value <- with(at, 1000 * i + 100 * j + 10 * m + p + 0.5)
at$value[nrow(at) - 3] <- NA
labels <- list(c("007", "NA", "Zoë"), c("1", "2"), c("cca", "rcst"), 1:4)

Y <- array(at$value, c(3, 2, 2, 4), dimnames = labels)
saveRDS(Y, "array.rds", compress = "xz")

data1 <- matrix(aperm(Y, 4:1), nrow = 6, byrow = TRUE)
note <- "not the data"
twice <- function(x) 2 * x
save(twice, data1, note, file = "rows.RData")
write.csv(data1, "rows.csv")

long <- with(at, data.frame(
  subject = labels[[1]][i], visit = j, tract = factor(labels[[3]][m]), time = p, value = value
))
save(long, file = "long.RData", compress = "bzip2", version = 2)
write.table(long, "long.txt")
write.csv2(long[nrow(long):1, ], "long.csv")

wide <- data.frame(ID = rep(labels[[1]], each = 2), visit = 1:2, sex = factor(c("f", NA)))
wide$cca <- data1[, 1:4]
wide$rcst <- data1[, 5:8]
save(wide, file = "wide.rda")
write.csv(wide, "wide.csv")

saveRDS(1:2e9, "sequence.rds")

# Names on the axes, inside lists, and the classes that R keeps in attributes.
ids <- c("10", "2", "7")
three <- array(Y[, , 1, ], c(3, 2, 4), list(ids, c("pre", "post"), c(-100, 0, 50, 200)))
named <- aperm(Y, c(4, 3, 1, 2))
names(dimnames(named)) <- c("time", "tract", "subject", "")
rows <- matrix(data1, 6, dimnames = list(
  paste0(rep(ids, each = 2), c("_pre", "_post")), paste0(rep(c("cca_", "rcst_"), each = 4), 1:4 * 5)
))
study <- list(daily = array(aperm(Y[, 1, , ], c(3, 1, 2)), c(4, 3, 2), list(
  c("jan30", "jan31", "feb01", "feb02"), ids, c("rcst", "cca")
)), region = c("7" = "west", "10" = "east", "2" = "east"))
inside <- data.frame(id = ids)
inside$glucose <- three[, 1, ]
subjects <- data.frame(
  site = factor(c(3, 1, 3), c(3, 1)), seen = as.Date("2024-01-05") + 0:2, smoker = c(TRUE, NA, FALSE)
)
subjects$id <- structure(readBin(writeBin(c(rbind(1:3, 2097152L)), raw()), "double", 3), class = "integer64")
subjects$notes <- list(1, 1:2, 1:3)
stamps <- data.frame(id = "a", value = 1:4)
stamps$time <- as.POSIXct("2024-03-30 00:30", tz = "America/New_York") + c(0, 23, 24, 47) * 3600
lapse <- data.frame(id = "a", time = as.difftime(c(-5, 0, 5), units = "mins"), value = 1:3)
vectors <- list(id = rep("a", 3), time = 1:3, value = 4:6)
curve <- structure(list(coefs = diag(3)), class = "fd")
pace <- list(Lid = list("b", "a"), Ly = list(c(1, 2), 3), Lt = list(c(0, 5), 5))
series <- ts(t(three[, 1, ]), start = 2000, frequency = 4)
saveRDS(list(cca = three[, 1, ], rcst = three[, 2, ]), "list.rds")
save(pace, series, three, named, rows, study, inside, subjects, stamps, lapse, vectors, curve,
  file = "labels.RData", compress = "bzip2", compression_level = 6
)
rho <- matrix(c(1, .3, .4, .3, 1, .2, .4, .2, 1), 3, dimnames = rep(list(c("c", "a", "b")), 2))
weights <- c(v_2 = 4, u_1 = 1, v_1 = 3, u_2 = 2)
save(rho, weights, file = "matrices.RData")
