# Records lavaan 0.7's fits of composites, and its two-step fits, for the tests.
#
#     Rscript validation/record_two_steps.R      from the project's root
suppressMessages({library(lavaan); library(jsonlite)})

# tests/samples.py derives the same data.
complete <- incomplete <- read.csv("examples/holzinger.csv")
for (j in 0:8) incomplete[[paste0("x", j + 1)]][((seq_len(301) - 1) * (j + 2) + j) %% 23 < 2] <- NA
ordinal <- complete
for (j in 0:8) {
  x <- complete[[paste0("x", j + 1)]]
  ordinal[[paste0("x", j + 1)]] <- cut(x, quantile(x, seq(0, 1, length = 3 + j %% 3)), FALSE, include.lowest = TRUE) - 1
}
data <- list(holzinger.csv = complete, missing = incomplete, ordinal = ordinal,
             democracy.csv = read.csv("examples/democracy.csv"), pupils = read.csv("tests/sample/levels/pupils.csv"))

case <- function(model, data = "holzinger.csv", ...) list(model = model, data = data, options = list(...))
named <- function(table, column) {
  swap <- table$op == "~~" & table$rhs < table$lhs
  names <- paste0(ifelse(swap, table$rhs, table$lhs), table$op, ifelse(swap, table$lhs, table$rhs), "@",
                  if (is.null(table$group)) 1 else table$group, if (!is.null(table$level)) ifelse(table$level == 2, ".l2", ""))
  as.list(setNames(table[[column]], names))[table$op %in% c("=~", "<~", "~", "~~", "~1", "|", "~*~")]
}
record <- function(call, cases) lapply(cases, function(case) {
  fit <- suppressWarnings(do.call(call, c(list(model = case$model, data = data[[case$data]]), case$options)))
  table <- parTable(fit)
  measures <- unclass(suppressMessages(suppressWarnings(fitMeasures(fit))))
  kept <- intersect(c("chisq", "df", "chisq.scaled", "cfi", "srmr", "aic"), names(measures))
  standard <- if (call == "sem") standardizedSolution(fit)
  c(case, list(est = named(table, "est"), se = named(table, "se"), measures = as.list(measures[kept])),
    if (call == "sem") list(std = named(standard, "est.std"), std_se = named(standard, "se")))
})

cause <- "c <~ x1 + x2 + x3; f =~ x4 + x5 + x6; g =~ x7 + x8 + x9; f + g ~ c"
chain <- "c <~ x1 + x2 + x3; f =~ x4 + x5 + x6; k <~ x7 + x8; c ~ f + ageyr; k ~ c; x9 ~ k + c"
composites <- record("sem", list(
  chain = case(chain),
  means = case(sub("k ~ c", "k ~ f", chain), meanstructure = TRUE),
  observed = case(chain, information = "observed"),
  robust = case(chain, estimator = "MLM", composites_cov = "free"),
  scores = case(cause, estimator = "MLR", composites_cov = "free"),
  squares = case(cause, estimator = "GLS"),
  incomplete = case(cause, "missing", missing = "ml", composites_cov = "free"),
  groups = case(cause, group = "school", group_equal = c("composite.weights", "loadings"), composites_cov = "free"),
  covarying = case("c <~ x1 + x2 + x3; k <~ x4 + x5 + x6; g =~ x7 + x8 + x9"),
  sum = case("c <~ 1*x1 + 1*x2 + 1*x3; f =~ x4 + x5 + x6; f ~ c")
))

three <- "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9;"
paths <- paste(three, "speed ~ textual; textual ~ visual")
covariate <- paste(paths, "+ ageyr")
panel <- "ind60 =~ x1 + x2 + x3; dem60 =~ y1 + a*y2 + b*y3 + c*y4; dem65 =~ y5 + a*y6 + b*y7 + c*y8
  dem60 ~ ind60; dem65 ~ dem60; y1 ~~ y5; y2 ~~ y4 + y6"
together <- list(c("visual", "textual", "speed"))
steps <- record("sam", list(
  local = case(covariate),
  global = case(covariate, sam_method = "global"),
  stacked = case(covariate, se = "local"),
  robust = case(paths, sam_method = "global", se = "twostep.robust"),
  unit = case(paths, std_lv = TRUE),
  panel = case(panel, "democracy.csv"),
  joined = case(paths, mm_list = list(c("visual", "speed"), "textual")),
  groups = case(paths, group = "school", group_equal = c("loadings", "intercepts")),
  incomplete = case(paths, "missing", missing = "ml"),
  product = case(paste(three, "speed ~ visual + textual + visual:textual")),
  product_joined = case(paste(three, "speed ~ visual + textual + visual:textual"), mm_list = together),
  product_outcome = case(paste(three, "ageyr ~ visual + textual + speed + visual:speed + speed:speed"),
                         mm_list = together),
  product_alone = case("f =~ y1 + y2 + y3 + y4; x1 ~ f + f:f", "democracy.csv"),
  product_democracy = case("a =~ x1 + x2 + x3; b =~ y1 + y2 + y3 + y4; c =~ y5 + y6 + y7 + y8; c ~ a + b + a:b",
                           "democracy.csv", mm_list = list(c("a", "b", "c"))),
  higher = case(paste(three, "g =~ visual + textual + speed; g ~ ageyr")),
  higher_cause = case(paste(three, "g =~ visual + textual + speed; ageyr ~ g + sex"), sam_method = "global"),
  pair = case("visual =~ x1 + x2 + x3; g =~ x7 + 1*x8; g ~ visual"),
  square = case(paste(three, "textual ~ visual; speed ~ visual + textual + ageyr + textual:textual + visual:ageyr"))
))

items <- paste0("x", 1:9)
items_case <- function(model, ..., ordered = items) case(model, "ordinal", ordered = ordered, ...)
outcome <- "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; x9 ~ textual; textual ~ visual"
wide <- "visual =~ x1 + x2 + x3 + x9; textual =~ x4 + x5 + x6; textual ~ visual; x7 ~ textual"
six <- 'efa("e")*f + efa("e")*g =~ x1 + x2 + x3 + x4 + x5 + x6;'
exploratory <- paste(six, "speed =~ x7 + x8 + x9; speed ~ f + g")
levels <- "level: 1\n fw =~ y1 + y2 + y3 + y4\n m ~ fw\n fw ~ x\nlevel: 2\n fb =~ y1 + y2 + y3 + y4\n z ~ fb\n fb ~ m"
centred <- "level: 1\n fw =~ y1 + y2 + y3 + y4\n flat ~ fw\nlevel: 2\n fb =~ y1 + y2 + y3 + y4\n z ~ fb"
kinds <- record("sam", list(
  ordinal = items_case(paths, se = "local"),
  ordinal_default = items_case(paths),
  ordinal_global = items_case(paths, sam_method = "global"),
  theta = items_case(paths, parameterization = "theta", se = "local"),
  theta_global = items_case(paths, parameterization = "theta", sam_method = "global"),
  ordinal_unit = items_case(paths, std_lv = TRUE, mm_list = list(c("visual", "speed"), "textual")),
  ordinal_covariate = items_case(covariate),
  ordinal_covariate_global = items_case(covariate, sam_method = "global"),
  ordinal_groups = items_case(paths, group = "school", group_equal = c("loadings", "thresholds"), se = "local"),
  outcome = items_case(outcome, ordered = items[-(7:8)], se = "local"),
  outcome_theta = items_case(outcome, ordered = items[-(7:8)], parameterization = "theta"),
  outcome_global = items_case(outcome, ordered = items[-(7:8)], sam_method = "global"),
  outcome_theta_global = items_case(outcome, ordered = items[-(7:8)], parameterization = "theta", sam_method = "global"),
  outcome_covariate = items_case(paste(outcome, "+ ageyr"), ordered = items[-(7:8)]),
  mixed = items_case(wide, ordered = c("x1", "x4", "x5", "x7"), se = "local"),
  gls = case(wide, estimator = "GLS"),
  gls_global = case(wide, estimator = "GLS", sam_method = "global"),
  wls = case(wide, estimator = "WLS"),
  uls = case(wide, estimator = "ULS"),
  dwls_global = case(wide, estimator = "DWLS", ordered = FALSE, sam_method = "global"),
  wlsmv = case(wide, estimator = "WLSMV", ordered = FALSE),
  conditional = case(covariate, conditional_x = TRUE),
  exploratory = case(exploratory),
  exploratory_global = case(paste(exploratory, "; ageyr ~ speed"), sam_method = "global"),
  exploratory_outcomes = case(paste(six, "f + g ~ ageyr"), rotation = "oblimin"),
  exploratory_ordinal = items_case(exploratory, se = "local"),
  levels = case(levels, "pupils", cluster = "school"),
  levels_global = case(centred, "pupils", cluster = "school", sam_method = "global"),
  predictor = case(paste(paths, "; speed ~ x1")),
  predictor_global = case(paste(paths, "; speed ~ x1"), sam_method = "global"),
  direct_global = case(paste(paths, "; x1 ~ ageyr"), sam_method = "global"),
  lower_global = case(paste(three, "g =~ visual + textual + speed; ageyr ~ g + speed"), sam_method = "global"),
  fsr = case(paths, sam_method = "fsr"),
  cfsr = case(paths, sam_method = "cfsr"),
  gls_scores = case(paste(wide, "+ ageyr"), local_options = list(M.method = "GLS")),
  uls_scores = case(wide, local_options = list(M.method = "ULS", alpha.correction = 6L, lambda.correction = FALSE)),
  gls_paths = case(paths, struc_args = list(estimator = "GLS")),
  uls_paths = case(paths, struc_args = list(estimator = "ULS"))
))

write_json(kinds, "tests/postfit/twostep/lavaan_kinds.json", auto_unbox = TRUE, digits = I(7))
write_json(composites, "tests/model/lavaan_composites.json", auto_unbox = TRUE, digits = I(7))
write_json(steps, "tests/postfit/twostep/lavaan.json", auto_unbox = TRUE, digits = I(7))
