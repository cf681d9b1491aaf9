# Records lavaan's (0.7-2 or later) and semTools's fits with auxiliary variables and in two stages.
#
#     Rscript validation/record_missing.R      from the project's root
suppressMessages({library(lavaan); library(semTools); library(jsonlite)})

# tests/samples.py derives the same data.
data <- read.csv("examples/holzinger.csv")
for (j in 0:8) data[((seq_len(nrow(data)) - 1) * (j + 2) + j) %% 23 < 2, paste0("x", j + 1)] <- NA

two <- "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
paths <- paste(two, "; f ~ ageyr; g ~ f + sex")
more <- c("x7", "x9")
case <- function(model, ..., by = "lavaan") list(model = model, options = list(...), by = by)
cases <- list(
  auxiliary = case(two, missing = "fiml", auxiliary = more),
  `auxiliary, by semTools` = case(two, missing = "fiml", auxiliary = more, estimator = "MLR", by = "semTools"),
  `auxiliary, groups` = case(two, missing = "fiml", auxiliary = more, estimator = "MLR", group = "school",
                             group_equal = "loadings"),
  `auxiliary, covariates` = case(paths, missing = "fiml", auxiliary = more),
  `auxiliary, clusters` = case(two, missing = "fiml", auxiliary = more, cluster = "agemo"),
  `two stages, groups` = case(two, missing = "two.stage", group = "school", group_equal = "loadings"),
  `two stages, covariates` = case(paths, missing = "two.stage"),
  `two stages, auxiliary` = case(two, missing = "two.stage", auxiliary = more),
  `robust two stages, covariates` = case(paths, missing = "robust.two.stage"),
  `robust two stages, auxiliary` = case(two, missing = "robust.two.stage", auxiliary = more, group = "school"),
  `two stages, GLS` = case(two, missing = "two.stage", estimator = "GLS"),
  `robust two stages, ULS` = case(two, missing = "robust.two.stage", estimator = "ULS")
)
measures <- c("chisq", "df", "chisq.scaled", "baseline.chisq", "baseline.df", "cfi", "cfi.scaled", "cfi.robust",
              "rmsea", "rmsea.robust", "logl", "aic", "srmr", "npar")

record <- function(case) {
  options <- case$options
  names(options) <- sub("auxiliary", "aux", sub("_", ".", names(options)))
  call <- if (case$by == "lavaan") "sem" else "sem.auxiliary"
  fit <- suppressWarnings(do.call(call, c(list(case$model, data = data), options)))
  rows <- parameterEstimates(fit)
  rows <- rows[!(rows$lhs %in% more | rows$rhs %in% more), ]
  if (is.null(rows$group)) rows$group <- 1
  found <- fitMeasures(fit)
  c(case, list(rows = as.list(rows[c("lhs", "op", "rhs", "group", "est", "se")]),
               measures = as.list(found[intersect(measures, names(found))])))
}
lines <- vapply(lapply(cases, record), toJSON, "", auto_unbox = TRUE, digits = I(7))
writeLines(c("{", paste0('"', names(cases), '": ', lines, collapse = ",\n"), "}"), "tests/postfit/missing/lavaan.json")
