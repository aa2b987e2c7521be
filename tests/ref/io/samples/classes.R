# Writes the samples with classes and attributes, with R and haven: Rscript classes.R
library(haven)
people <- data.frame(
  id = 1:4,
  age = labelled_spss(c(31, 99, 45, 20), c(refused = 99), na_values = 99),
  income = labelled_spss(c(-8, 10, 20, -1), NULL, na_range = c(-9, -1)),
  sex = labelled_spss(c(2, 1, 9, 2), c(male = 1, female = 2, unknown = 9), na_values = 9),
  score = labelled(c(12, 14, 15, 20), label = "A score"),
  site = c("1", "2", "3", "1")
)
saveRDS(people, "people.rds")
write_sav(people, "people.sav")
people$age <- c(31, tagged_na("a"), 45, 20)
people$income <- c(NA, 10, 20, NA)
people$sex <- labelled(c(2, 1, NA, 2), c(male = 1, female = 2))
write_dta(people, "people.dta")

# The value is 10 x the subject + the place of the time.
long <- data.frame(
  id = rep(c("1.1", "1.10"), each = 3),
  lapse = hms::hms(rep(c(-1800, 0, 90000), 2)),
  stamp = as.POSIXct("2024-02-28 23:00", tz = "UTC") + c(0, 3600, 25 * 3600),
  seen = as.Date("2024-02-28") + c(0, 1, 2),
  value = c(11, 12, 13, 21, 22, 23)
)
write_sav(long, "long.sav")
write_dta(long, "long.dta")
write_sas(long, "long.sas7bdat")
write_xpt(long, "long.xpt")

long$clock <- strptime(format(long$stamp), "%Y-%m-%d %H:%M:%S", tz = "UTC")
long$period <- structure(rep(0, 6), minute = rep(1:3, 2), class = "Period")
deferred <- data.frame(id = 1:3, site = as.character(c(0.1 + 0.2, NA, 2)))
ids <- factor(as.character(1:12))
pace <- list(Lid = as.list(ids), Ly = lapply(1:12, function(k) 100 * k + 0:1), Lt = rep(list(0:1), 12))
series <- structure(matrix(1:6, 3, dimnames = list(NULL, c("a", "b"))),
  index = as.Date("2024-02-28") + c(0, 1, 5), class = "zoo")

# As the package tf builds them, with a function whose environment holds a raw vector.
evaluator <- local({ cache <- as.raw(1:3); base <- .BaseNamespaceEnv; function(x) x })
tfd <- function(curves, kind, ...) {
  structure(curves, ..., evaluator = evaluator, class = c(kind, "tfd", "tf", "vctrs_vctr", "list"))
}
frame <- function(...) structure(list(...), row.names = c(NA, -3L), class = "data.frame")
tidy <- frame(
  id = c("a", "a", "b"), day = factor(c("Tue", "Mon", "Tue"), c("Tue", "Mon")),
  even = tfd(list(c(1, 2, 3, 4), c(5, NA, 7, 8), NULL), "tfd_reg", arg = list(c(0, 30, 100, 130))),
  own = tfd(lapply(1:3, function(k) list(arg = c(0, k), value = c(k, 10 * k))), "tfd_irreg")
)
save(long, deferred, pace, series, tidy, file = "classes.RData")
