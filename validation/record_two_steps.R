# Records lavaan 0.7's fits of composites, and its two-step fits, for the tests.
#
#     Rscript validation/record_two_steps.R      from the project's root
suppressMessages({library(lavaan); library(jsonlite)})

# tests/samples.py derives the same data.
complete <- incomplete <- read.csv("examples/holzinger.csv")
for (j in 0:8) incomplete[[paste0("x", j + 1)]][((seq_len(301) - 1) * (j + 2) + j) %% 23 < 2] <- NA
data <- list(holzinger.csv = complete, missing = incomplete, democracy.csv = read.csv("examples/democracy.csv"))

case <- function(model, data = "holzinger.csv", ...) list(model = model, data = data, options = list(...))
named <- function(table, column) {
  swap <- table$op == "~~" & table$rhs < table$lhs
  names <- paste0(ifelse(swap, table$rhs, table$lhs), table$op, ifelse(swap, table$lhs, table$rhs), "@",
                  if (is.null(table$group)) 1 else table$group)
  as.list(setNames(table[[column]], names))[table$op %in% c("=~", "<~", "~", "~~", "~1")]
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

write_json(composites, "tests/model/lavaan_composites.json", auto_unbox = TRUE, digits = I(7))
write_json(steps, "tests/postfit/twostep/lavaan.json", auto_unbox = TRUE, digits = I(7))
