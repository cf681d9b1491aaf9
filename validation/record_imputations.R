# Records mitml's pooling of regressions: Rubin's rules, and the tests D1, D2 and D4.
#
#     Rscript validation/record_imputations.R      from the project's root
suppressMessages(library(mitml))

# tests/postfit/missing/test_pooling.py derives the same sets.
data <- read.csv("examples/holzinger.csv")[1:80, ]
i <- seq_len(nrow(data)) - 1
sets <- as.mitml.list(lapply(1:6, function(m) {
  data$x2 <- ifelse(i %% 3 == 0, 6 + 1.5 * sin(i * m + m), data$x2)
  data$x4 <- ifelse(i %% 4 == 1, 3 + 1.5 * cos(i * m), data$x4)
  data
}))
wide <- with(sets, lm(x4 ~ x1 + x2 + x3))
narrow <- with(sets, lm(x4 ~ x1))
# ML's divisor is N, and the model has three slopes and a variance.
slopes <- sapply(wide, function(fit) coef(fit)[-1])
covariances <- simplify2array(lapply(wide, function(fit) vcov(fit)[-1, -1] * 76 / 80))
estimates <- testEstimates(qhat = slopes, uhat = covariances, df.com = 76)$estimates
wald <- function(...) testConstraints(qhat = slopes, uhat = covariances, constraints = c("x2", "x3"), ...)$test
found <- list(
  est = estimates[, "Estimate"], se = estimates[, "Std.Error"], df = estimates[, "df"], fmi = estimates[, "FMI"],
  pvalue = estimates[, "P(>|t|)"], d1 = wald(method = "D1", df.com = 76)[1:4], d2 = wald(method = "D2")[1:4],
  d4 = testModels(wide, narrow, method = "D4")$test[1:4]
)
lines <- vapply(found, function(values) paste(signif(values, 9), collapse = ", "), "")
writeLines(c("{", paste0('"', names(found), '": [', lines, "]", collapse = ",\n"), "}"), "tests/postfit/missing/mitml.json")
