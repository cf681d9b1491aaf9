# Record lavaan's two-level fits for tests/sample/levels. Run from the repository's root, with lavaan 0.7-2 and semTools:
#     Rscript validation/record_levels.R
suppressMessages(library(lavaan))

set.seed(15)
sizes <- c(1, 1, sample(2:12, 68, replace = TRUE))
school <- rep(seq_along(sizes), sizes)
upper <- function() rnorm(length(sizes))[school]
lower <- function() (rchisq(length(school), 8) - 8) / 4
w <- upper() + 2
x <- lower()
x <- x - mean(x) # lavaan's robust errors and factor scores are right only so
m <- lower() + 0.8 * upper() + 3
fb <- 0.4 * w + 0.7 * upper()
fw <- 0.4 * x + lower()
items <- sapply(c(1, 0.8, 0.9, 0.7), function(l) l * (fw + fb) + 0.2 * m + 0.8 * lower() + 0.6 * upper())
colnames(items) <- paste0("y", 1:4)
pupils <- round(data.frame(items, x, m, w, z = fb + upper(), flat = fw + lower(), school), 3)
pupils$g <- ifelse(school %% 2 == 1, "a", "b")
for (name in c("y1", "y2", "y3")) {
  pupils[[sub("y", "u", name)]] <- ifelse(runif(length(school)) < 0.15, NA, pupils[[name]])
}
pupils$v <- ifelse(school %% 9 == 0, NA, pupils$z)
write.csv(pupils, "tests/sample/levels/pupils.csv", row.names = FALSE, quote = FALSE, na = "")

two <- function(within, between) paste0("level: 1\n", within, "\nlevel: 2\n", between, "\n")
factors <- two("fw =~ y1 + y2 + y3 + y4", "fb =~ y1 + y2 + y3 + y4")
covariates <- two("fw =~ y1 + y2 + y3\nfw ~ x", "fb =~ y1 + y2 + y3\nfb ~ w\nz ~ fb")
split <- two("y1 ~ m + x\ny2 ~ y1", "y1 ~ m + w\ny2 ~ y1")
gaps <- two("fw =~ u1 + u2 + u3\nfw ~ x", "fb =~ u1 + u2 + u3\nfb ~ w\nv ~ fb")
cases <- list(
  factors = list(model = factors, options = list(estimator = "MLR")),
  expected = list(model = factors, options = list(information = "expected")),
  covariates = list(model = covariates, options = list(estimator = "MLR")),
  random_x = list(model = covariates, options = list(fixed.x = FALSE)),
  split = list(model = split, options = list()),
  within_only = list(model = two("fw =~ y1 + y2 + y3 + flat\nfw ~ x", "fb =~ y1 + y2 + y3"), options = list()),
  gaps = list(model = gaps, options = list(missing = "ml", estimator = "MLR")),
  listwise = list(model = gaps, options = list()),
  groups = list(model = paste0("group: a\n", factors, "group: b\n", factors), options = list(group = "g")),
  boundary = list(model = two("fw =~ y1 + y2 + y3 + flat", "fb =~ y1 + y2 + y3 + flat"), options = list())
)

shown <- c("npar", "chisq", "df", "chisq.scaled", "baseline.chisq", "baseline.df", "cfi", "rmsea")
attempt <- function(value) tryCatch(value, error = function(error) NULL)
record <- function(case) {
  fit <- do.call(sem, c(list(case$model, pupils, cluster = "school", fit.by.level = FALSE), case$options))
  names <- c("lhs", "op", "rhs", "block")
  robust <- identical(case$options$estimator, "MLR")
  c(case, list(
    alone = if (robust) lapply(1:2, function(level) as.list(fitMeasures(fit, shown, level = level))),
    omega = if (robust) unname(unlist(semTools::compRelSEM(fit))),
    estimates = parameterEstimates(fit)[c(names, "est", "se")],
    measures = as.list(fitMeasures(fit)),
    icc = attempt(lavInspect(fit, "icc")),
    indices = attempt(modindices(fit)[c(names, "mi", "epc")]),
    within = attempt(head(unclass(lavPredict(fit, level = 1)), 12)),
    between = attempt(head(unclass(lavPredict(fit, level = 2)), 12))
  ))
}
jsonlite::write_json(lapply(cases, record), "tests/sample/levels/lavaan.json", auto_unbox = TRUE, digits = I(7))
