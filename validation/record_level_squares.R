# Record lavaan's two-level fits by least squares, and by ML given the covariates, for tests/sample/levels.
# Run from the repository's root, with lavaan 0.7-2, after record_levels.R:
#     Rscript validation/record_level_squares.R
suppressMessages(library(lavaan))

pupils <- read.csv("tests/sample/levels/pupils.csv")

# lavaan's integrals are accurate only in small clusters that differ little, so the items' are such.
set.seed(16)
sizes <- sample(1:5, 240, replace = TRUE)
school <- rep(seq_along(sizes), sizes)
upper <- function() rnorm(length(sizes))[school]
lower <- function() rnorm(length(school))
w <- upper() + 2
x <- lower() + 1
fw <- 0.4 * x + 0.7 * lower()
fb <- 0.2 * w + 0.6 * upper()
y <- sapply(c(1, 0.8, 0.9, 0.7), function(l) l * (fw + fb) + lower() + 0.4 * upper())
o <- mapply(findInterval, asplit(y, 2), list(c(0, 1.2), 0.6, c(-0.5, 0.6, 1.5), c(0, 1)))
ratings <- round(data.frame(o, y[, 2:4], fw + lower(), x, w, school), 2)
names(ratings)[1:8] <- c(paste0("o", 1:4), paste0("y", 2:4), "flat")
ratings$g <- ifelse(school %% 2 == 1, "a", "b")
write.csv(ratings, "tests/sample/levels/ratings.csv", row.names = FALSE, quote = FALSE)

two <- function(within, between) paste0("level: 1\n", within, "\nlevel: 2\n", between, "\n")
factors <- two("fw =~ y1 + y2 + y3 + y4", "fb =~ y1 + y2 + y3 + y4")
items <- gsub("y", "o", factors)
covariates <- two("fw =~ y1 + y2 + y3\nfw ~ x", "fb =~ y1 + y2 + y3\nfb ~ w")
case <- function(model, estimator, ordered = FALSE, ...) {
  list(model = model, options = list(estimator = estimator, ordered = ordered, ...))
}
four <- paste0("o", 1:4)
cases <- list(
  continuous = case(factors, "WLSMV"),
  continuous_wls = case(factors, "WLS"),
  continuous_uls = case(factors, "ULSMV"),
  continuous_covariates = case(paste0(covariates, "z ~ fb"), "WLSM"),
  continuous_fixed = case(covariates, "WLSMV", fixed.x = TRUE),
  continuous_groups = case(paste0("group: a\n", factors, "group: b\n", factors), "WLSMV", group = "g"),
  ordinal = case(items, "WLSMV", four),
  ordinal_wls = case(items, "WLS", four),
  ordinal_uls = case(items, "ULSMV", four),
  ordinal_covariates = case(gsub("y", "o", covariates), "WLSMV", four[1:3]),
  ordinal_groups = case(paste0("group: a\n", items, "group: b\n", items), "WLSM", four, group = "g"),
  mixed = case(two("fw =~ o1 + o2 + y3 + y4 + flat", "fb =~ o1 + o2 + y3 + y4"), "WLSMV", four[1:2]),
  mixed_covariates = case(
    two("fw =~ o1 + y2 + y3 + flat\nfw ~ x", "fb =~ o1 + y2 + y3\nfb ~ w"), "WLSMV", list("o1")
  ),
  conditional = case(covariates, "ML", conditional.x = TRUE)
)

record <- function(case) {
  options <- lapply(case$options, unlist)
  data <- if (isFALSE(options$ordered)) pupils else ratings
  fit <- suppressWarnings(do.call(sem, c(list(case$model, data, cluster = "school", fit.by.level = FALSE), options)))
  measures <- suppressWarnings(fitMeasures(fit))
  estimates <- parameterEstimates(fit, remove.unused = FALSE)[c("lhs", "op", "rhs", "block", "est", "se")]
  c(case, list(
    estimates = cbind(estimates, std = standardizedSolution(fit, se = FALSE)$est.std),
    measures = as.list(measures[!is.na(measures)])
  ))
}
jsonlite::write_json(lapply(cases, record), "tests/sample/levels/squares.json", auto_unbox = TRUE, digits = I(7))
