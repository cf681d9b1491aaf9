# Records lavaan's modification indices, score tests, difference tests and factor scores for the tests.
#
#     Rscript validation/record_comparisons.R [FILE [ROWS]]      from the project's root
#
# ROWS is how many modification indices and rows of scores each case keeps.
suppressMessages({library(lavaan); library(jsonlite)})
arguments <- commandArgs(trailingOnly = TRUE)
file <- if (length(arguments)) arguments[1] else "tests/postfit/lavaan_comparisons.json"
kept <- if (length(arguments) > 1) as.integer(arguments[2]) else 5

# tests/inference/recorded.py derives the same data.
complete <- read.csv("examples/holzinger.csv")
complete$third <- c("a", "b", "c")[complete$id %% 3 + 1]
incomplete <- ordinal <- complete
for (j in 1:9) {
  x <- complete[[paste0("x", j)]]
  incomplete[[paste0("x", j)]][(complete$id * (j + 1) + j * j) %% 11 == 0] <- NA
  z <- (x - mean(x)) / sd(x)
  ordinal[[paste0("x", j)]] <- (z > -0.7) + (z > 0) + (z > 0.7)
}
data <- list(complete = complete, incomplete = incomplete, ordinal = ordinal)

two <- "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
three <- paste(two, "; k =~ x7 + x8 + x9")
path <- "x4 ~ x1 + ageyr + sex; x5 ~ x4 + ageyr; x6 ~ x4 + x2"
mimic <- paste(two, "; g ~ f + ageyr; f ~ sex; x7 ~ g")
six <- paste0("x", 1:6)
scalar <- c("loadings", "intercepts")
case <- function(model, data = "complete", ...) list(model = model, data = data, options = list(...))
schools <- function(...) case(three, group = "school", ...)
fitted <- function(case) {
  options <- case$options
  names(options) <- gsub("_", ".", names(options))
  suppressWarnings(do.call("sem", c(list(model = case$model, data = data[[case$data]]), options)))
}
each <- function(cases, record) lapply(cases, function(case) c(case, list(lavaan = record(fitted(case)))))

indices <- each(list(
  plain = case(three, estimator = "MLM"),
  wishart = case(two, likelihood = "wishart"),
  unstructured = case(two, h1_information = "unstructured"),
  unstructured_fiml = case(two, "incomplete", missing = "fiml", h1_information = "unstructured"),
  second_order = case(paste(three, "; s =~ f + g + k"), std_lv = TRUE),
  mimic = case(mimic, meanstructure = TRUE),
  direct_effect = case(paste(two, "; x1 ~ sex; g ~ sex")),
  path = case(path),
  path_random = case(path, estimator = "GLS", fixed_x = FALSE),
  path_fiml = case("x4 ~ x1 + ageyr + sex; x5 ~ x4 + ageyr", "incomplete", missing = "fiml"),
  constrained = case("f =~ x1 + a*x2 + b*x3; g =~ x4 + c*x5 + x6; a == b^2; c > 1.3"),
  scalar = case(two, group = "third", group_equal = scalar),
  scalar_dwls = case(two, group = "school", group_equal = scalar, estimator = "WLSMV", ordered = FALSE),
  fiml = case(two, "incomplete", missing = "fiml", estimator = "MLR", group = "school", group_equal = scalar),
  ordinal = case(paste(two, "; g ~ f + ageyr; f ~ sex"), "ordinal", ordered = six),
  theta = case(two, "ordinal", ordered = six, parameterization = "theta", group = "school", group_equal = "loadings")
), function(fit) {
  found <- suppressWarnings(modindices(fit, sort. = TRUE))
  found <- head(found[found$mi > 1e-4, ], kept)
  if (is.null(found$group)) found$group <- 1
  as.list(found[c("lhs", "op", "rhs", "group", "mi", "epc", "sepc.lv", "sepc.all", "sepc.nox")])
})

releases <- each(list(
  scalar = case(two, group = "school", group_equal = scalar),
  three_groups = case(two, group = "third", group_equal = "loadings", estimator = "MLM"),
  written = case("f =~ x1 + a*x2 + a*x3; g =~ x4 + c*x5 + d*x6; c == d^2 + 0.1"),
  gls = case(two, group = "school", group_equal = "loadings", estimator = "GLS"),
  fiml = case(two, "incomplete", missing = "fiml", group = "school", group_equal = scalar),
  ordinal = case(two, "ordinal", ordered = six, group = "school", group_equal = "loadings")
), function(fit) {
  found <- suppressWarnings(lavTestScore(fit))
  list(alone = found$uni$X2, total = found$test$X2, df = found$test$df)
})

scores <- each(list(
  plain = case(three),
  scalar = schools(group_equal = scalar),
  second_order = case(paste(three, "; s =~ f + g + k")),
  mimic = case(mimic),
  mimic_means = case(mimic, meanstructure = TRUE),
  direct_effect = case(paste(two, "; x1 ~ sex; g ~ sex; x2 ~~ x5")),
  linked = case(paste(two, "; x1 ~ sex; x1 ~~ x4")),
  product = case(paste(two, "; g ~ x7 + ageyr + x7:ageyr"), meanstructure = TRUE),
  standardised = case(two, std_ov = TRUE, group = "school"),
  single = case("f =~ x1; g =~ x4 + x5 + x6; g ~ f"),
  curve = case("i =~ 1*x4 + 1*x5 + 1*x6; s =~ 0*x4 + 1*x5 + -0.6*x6; x4 + x5 + x6 ~ 0; i + s ~ 1"),
  fiml = case(three, "incomplete", missing = "fiml")
), function(fit) {
  positions <- head(order(unlist(lavInspect(fit, "case.idx"))), kept)
  sapply(c("regression", "Bartlett"), simplify = FALSE, function(method) {
    found <- suppressWarnings(lavPredict(fit, method = method))
    found <- if (is.list(found)) do.call(rbind, found) else found
    as.list(as.data.frame(unclass(found))[positions, , drop = FALSE])
  })
})

scaled <- c("default", "satorra.bentler.2001", "satorra.bentler.2010", "satorra.2000")
steps <- function(methods, ..., wide = "loadings", narrow = scalar) {
  list(wide = schools(group_equal = wide, ...), narrow = schools(group_equal = narrow, ...), methods = methods)
}
models <- function(methods, wide, narrow, ...) {
  list(wide = case(wide, ...), narrow = case(narrow, ...), methods = methods)
}
differences <- lapply(list(
  ml = steps("default"),
  gls = steps("default", estimator = "GLS"),
  mlm = steps(scaled, estimator = "MLM"),
  mlr = steps(scaled[-3], estimator = "MLR"),
  mlmv = steps("default", estimator = "MLMV"),
  mlmvs = steps("default", estimator = "MLMVS"),
  ulsm = steps(scaled, estimator = "ULSM"),
  fiml = steps(scaled[1:2], data = "incomplete", missing = "fiml", estimator = "MLR"),
  added_mlr = models(scaled[-3], paste(two, "; g =~ x1; x2 ~~ x5"), two, estimator = "MLR"),
  observed = models(scaled, paste(two, "; g =~ x1; x2 ~~ x5"), two, estimator = "MLM", information = "observed"),
  added = models(scaled, paste(three, "; f =~ x9; x7 ~~ x8"), three, estimator = "MLM"),
  covariates = models(scaled, paste(path, "; x6 ~ x1 + sex"), path, estimator = "MLM"),
  nonlinear = models(scaled[1:3], two, "f =~ x1 + a*x2 + b*x3; g =~ x4 + c*x5 + c*x6; a == b^2", estimator = "MLM"),
  wlsmv = models("default", paste(two, "; g =~ x1; x2 ~~ x5"), two, data = "ordinal", ordered = six),
  wlsm = models(scaled, paste(two, "; g =~ x1; x2 ~~ x5"), two, data = "ordinal", ordered = six, estimator = "WLSM")
), function(pair) {
  wide <- fitted(pair$wide)
  narrow <- fitted(pair$narrow)
  found <- sapply(pair$methods, simplify = FALSE, function(method) {
    table <- suppressWarnings(lavTestLRT(wide, narrow, method = method))
    c(table[2, "Chisq diff"], table[2, "Df diff"], table[2, "Pr(>Chisq)"])
  })
  list(wide = pair$wide, narrow = pair$narrow, lavaan = found)
})

sections <- list(indices = indices, releases = releases, scores = scores, differences = differences)
lines <- sapply(names(sections), function(section) {
  cases <- sapply(sections[[section]], toJSON, auto_unbox = TRUE, digits = I(7), na = "null")
  sprintf('"%s": {\n%s\n}', section, paste0('"', names(cases), '": ', cases, collapse = ",\n"))
})
writeLines(sprintf('{"version": "%s",\n%s}', packageVersion("lavaan"), paste(lines, collapse = ",\n")), file)
