# Records lavaan 0.7's results under its small-sample tests and its rarer options, for the tests.
#
#     Rscript validation/record_options.R [FILE]      from the project's root
suppressMessages({library(lavaan); library(jsonlite)})
stopifnot(packageVersion("lavaan") >= "0.7")
arguments <- commandArgs(trailingOnly = TRUE)
file <- if (length(arguments)) arguments[1] else "tests/options/lavaan_options.json"

# tests/options/recorded.py derives the same data.
complete <- read.csv("examples/holzinger.csv")
incomplete <- ordinal <- binary <- complete
for (j in 1:9) {
  x <- complete[[paste0("x", j)]]
  incomplete[[paste0("x", j)]][(complete$id * (j + 1) + j * j) %% 11 == 0] <- NA
  z <- (x - mean(x)) / sd(x)
  ordinal[[paste0("x", j)]] <- (z > -0.7) + (z > 0) + (z > 0.7)
  binary[[paste0("x", j)]] <- 0 + (z > c(0.3, -0.4, 0.6)[j %% 3 + 1])
}
data <- list(complete = complete, incomplete = incomplete, ordinal = ordinal, binary = binary,
             few = complete[1:40, ], few_ordinal = ordinal[1:70, ], few_binary = binary[1:50, ])

two <- "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
three <- paste(two, "; k =~ x7 + x8 + x9")
mimic <- paste(two, "; g ~ f + ageyr; f ~ sex")
heywood <- "f =~ x1 + x2 + x3; g =~ x7 + x8 + x9"
sparse <- "g =~ x4 + x5 + x6 + x1"
case <- function(model, data = "complete", ...) list(model = model, data = data, options = list(...))
kinds <- c("ov.var", "lv.var", "loadings", "covariances")
family <- c("peba2", "peba5", "pols2", "pols0.5_rls", "pall_ug", "all_ug_rls")
cases <- list(
  eigenvalues = case(two, test = c(family, "sb_ug", "ss_rls")),
  eigenvalues_means = case(paste(two, "; x3 + x6 ~ a*1"), test = family),
  eigenvalues_groups = case(two, test = family, group = "school", group_equal = "loadings"),
  eigenvalues_few = case(three, "few", test = family, meanstructure = TRUE),
  eigenvalues_covariates = case(mimic, test = c("peba4", "pols2", "all")),
  eigenvalues_weights = case(two, test = c("peba4", "peba4_rls"), estimator = "MLM", sampling_weights = "ageyr"),
  eigenvalues_wishart = case(two, test = family, likelihood = "wishart"),
  corrected = case(two, test = c("scaled.shifted.corrected", "mean.var.adjusted.corrected")),
  corrected_covariates = case(mimic, test = "mean.var.adjusted.corrected", fixed_x = FALSE),
  corrected_rls = case(two, test = c("mean.var.adjusted.corrected", "peba4"), scaled_test = "rls"),
  scaled_mlr = case(two, estimator = "MLR", scaled_test = "browne.residual.nt"),
  standard_rls = case(two, standard_test = "browne.residual.nt.model"),
  unbiased_means = case(paste(two, "; x3 + x6 ~ a*1"), estimator = "MLMV", gamma_unbiased = TRUE),
  unbiased_few = case(three, "few", estimator = "MLMV", gamma_unbiased = TRUE),
  unbiased_wls = case(two, estimator = "WLS", gamma_unbiased = TRUE),
  unbiased_dwls = case(two, estimator = "WLSMV", ordered = FALSE, gamma_unbiased = TRUE),
  conditional_mlmv = case(mimic, conditional_x = TRUE, estimator = "MLMV"),
  conditional_groups = case(mimic, conditional_x = TRUE, estimator = "MLM", group = "school",
                            group_equal = c("loadings", "intercepts")),
  conditional_mlr = case("x4 ~ x1 + ageyr; x5 ~ x4 + sex; x6 ~ x4", conditional_x = TRUE, estimator = "MLR"),
  conditional_fiml = case(mimic, "incomplete", conditional_x = TRUE, missing = "ml"),
  bounds_positive = case(heywood, "few", bounds = "pos.var"),
  bounds_standard = case(heywood, "few", bounds = "standard"),
  bounds_wide = case(heywood, "few", bounds = "wide"),
  bounds_own = case(heywood, "few", optim_bounds = list(lower = kinds, upper = kinds)),
  bounds_one_side = case(paste(heywood, "; g ~ f"), "few", optim_bounds = list(
    lower = kinds[1:2], upper = "loadings", lower.factor = c(1.05, 1), upper.factor = 1.2,
    min.reliability.marker = 0.3, min.var.lv.endo = 0.02)),
  ridge = case(two, ridge = TRUE, ridge_constant = 0.1),
  ridge_covariates = case(mimic, ridge = TRUE, ridge_constant = 0.1),
  ridge_covariates_mlm = case(mimic, ridge = TRUE, ridge_constant = 0.1, estimator = "MLM",
                              group = "school"),
  ridge_wls = case(two, ridge = TRUE, ridge_constant = 0.1, estimator = "WLS"),
  order = case("x5 + x3 ~ x6 + x1; x4 ~ x6; x4 ~~ x3", ov_order = "data", estimator = "MLM"),
  order_ordinal = case("g =~ x6 + x5 + x4; f =~ x3 + x1 + x2; g ~ sex", "ordinal", ov_order = "data",
                       ordered = c("x6", "x2", "x4")),
  constraints = case("f =~ x1 + a*x2 + b*x3 + x4", constraints = "a == 2*b; d := ifelse(a > b, a - b, 0)"),
  covarying = case(paste(two, "; x7 ~ f + g + ageyr + sex"), auto_cov_x = TRUE),
  covarying_mlm = case(paste(two, "; x7 ~ f + g + ageyr + sex"), auto_cov_x = TRUE, estimator = "MLM",
                       group = "school"),
  information_h1 = case(two, estimator = "MLR", observed_information = "h1"),
  marker_zero = case(two, marker_int_zero = TRUE, group = "school", group_equal = c("loadings", "intercepts")),
  marker_ordinal = case(two, "ordinal", marker_int_zero = TRUE, ordered = c("x2", "x5", "x6")),
  effects_ordinal = case(two, "ordinal", effect_coding = "loadings", ordered = TRUE),
  effects_both = case(two, "ordinal", effect_coding = TRUE, ordered = TRUE),
  effects_binary = case(two, "binary", effect_coding = TRUE, ordered = TRUE),
  correlations = case(three, correlation = TRUE),
  correlations_wls = case(mimic, correlation = TRUE, estimator = "WLS"),
  correlations_some = case(two, correlation = c("x1", "x2", "x5"), estimator = "GLS"),
  correlations_some_wls = case(two, correlation = c("x1", "x2", "x5"), estimator = "WLS"),
  correlations_groups = case(two, correlation = TRUE, estimator = "GLS", group = "school", group_equal = "loadings"),
  correlations_groups_wls = case(two, correlation = TRUE, estimator = "WLS", group = "school"),
  correlations_residual = case(two, correlation = TRUE, estimator = "GLS", test = "browne.residual.adf"),
  dls = case(three, estimator = "DLS"),
  dls_mixed = case(two, estimator = "DLS", estimator_args = list(dls.a = 0.5)),
  dls_sample = case(two, estimator = "DLS", estimator_args = list(dls.a = 0.3, dls.GammaNT = "sample")),
  dls_groups = case(two, estimator = "DLS", estimator_args = list(dls.a = 0.7), group = "school",
                    group_equal = c("loadings", "intercepts")),
  dls_covariates = case(mimic, estimator = "DLS", estimator_args = list(dls.a = 0.7), fixed_x = TRUE),
  dls_two_stages = case(two, "incomplete", estimator = "DLS", estimator_args = list(dls.a = 0.7),
                        missing = "robust.two.stage"),
  fiml_weights = case(two, "incomplete", missing = "ml", sampling_weights = "ageyr"),
  fiml_unstructured = case(two, "incomplete", missing = "ml", h1_information = "unstructured"),
  zero_large = case(two, "few_ordinal", ordered = TRUE, zero_add = c(0.5, 0.5)),
  zero_small = case(sparse, "few_binary", ordered = TRUE, zero_add = c(0.2, 0)),
  zero_margins = case(sparse, "few_binary", ordered = TRUE, zero_keep_margins = FALSE)
)

MEASURES <- c("npar", "chisq", "df", "baseline.chisq", "baseline.df", "baseline.chisq.scaled", "cfi", "rmsea",
              "rmsea.scaled", "cfi.robust", "srmr", "rmr", "crmr", "logl", "gfi", "gfi.ci.lower",
              "pgfi")
record <- function(case) {
  options <- case$options
  names(options) <- gsub("_", ".", names(options))
  fit <- suppressWarnings(do.call("sem", c(list(model = case$model, data = data[[case$data]]), options)))
  table <- parTable(fit)
  table <- table[table$free > 0 | table$op == ":=", ]
  measures <- suppressWarnings(fitMeasures(fit))
  c(case, list(
    rows = paste0(table$lhs, table$op, table$rhs, "@", table$group), est = table$est, se = table$se,
    tests = lapply(fit@test, function(test) c(test$stat, test$df, test$pvalue)),
    measures = as.list(measures[intersect(MEASURES, names(measures))])
  ))
}
lines <- vapply(cases, function(case) toJSON(record(case), auto_unbox = TRUE, digits = I(7), na = "null"), "")
writeLines(c("{", paste0('"', names(cases), '": ', lines, c(rep(",", length(cases) - 1), "")), "}"), file)
