# Record lavaan's fits of resampled rows, its Bollen-Stine statistics and its intervals, for tests/inference.
# Run from the project's root: Rscript validation/record_bootstrap.R
suppressMessages(library(lavaan))
set.seed(1992)

# tests/inference/test_bootstrap_lavaan.py makes the same three data sets.
plain <- read.csv("examples/holzinger.csv")
items <- paste0("x", 1:9)
n <- nrow(plain)
holes <- plain
for (j in 1:6) holes[seq(j, n, by = j + 6), items[j]] <- NA
coarse <- plain
for (item in items[1:6]) coarse[[item]] <- findInterval(plain[[item]], quantile(plain[[item]], c(0.3, 0.7), type = 1))
plain$w <- 1 + (seq_len(n) %% 5) / 2
data <- list(plain = plain, holes = holes, coarse = coarse)

three <- "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
two <- "visual =~ x1 + a*x2 + b*x3; textual =~ x4 + x5 + x6"
mimic <- paste(two, "; textual ~ c*visual + x9; visual ~ d*x9 + ageyr; indirect := c*d")
case <- function(model, data, ...) list(model = model, data = data, options = list(...))
cases <- list(
  ml = case(three, "plain"),
  wishart = case(three, "plain", likelihood = "wishart", std.lv = TRUE),
  covariates = case(mimic, "plain", meanstructure = TRUE),
  groups = case(three, "plain", group = "school", group.equal = c("loadings", "intercepts")),
  linear = case(paste(two, "; a == b - 0.1"), "plain"),
  nonlinear = case(paste(two, "; a * b == 0.5"), "plain"),
  inequality = case(paste(two, "; a > 0.55"), "plain"),
  weights = case(two, "plain", sampling.weights = "w"),
  gls = case(three, "plain", estimator = "GLS"),
  uls = case(two, "plain", estimator = "ULS"),
  wls = case(two, "plain", estimator = "WLS"),
  dwls = case(two, "plain", estimator = "WLSMV"),
  fiml = case(mimic, "holes", missing = "ml"),
  delta = case(mimic, "coarse", ordered = items[1:6]),
  # Beside the uncentred ageyr, lavaan stops short of the minimum in this parameterisation.
  theta = case(sub(" + ageyr", "", mimic, fixed = TRUE), "coarse", ordered = items[1:6], parameterization = "theta")
)
fit <- function(case, rows, ...) suppressWarnings(do.call("sem", c(list(case$model, rows, se = "none", baseline = FALSE, ...), case$options)))

counts <- replicate(2, simplify = FALSE, {
  tabulate(unlist(lapply(split(seq_len(n), plain$school), sample, replace = TRUE)), n)
})
for (name in names(cases)) {
  cases[[name]]$draws <- lapply(counts, function(times) {
    found <- fit(cases[[name]], data[[cases[[name]]$data]][rep(seq_len(n), times), ])
    if (!lavInspect(found, "converged")) stop("no convergence: ", name)
    table <- parameterEstimates(found, standardized = TRUE)
    group <- if (is.null(table$group)) as.integer(table$op != ":=") else table$group
    list(row = paste0(table$lhs, table$op, table$rhs, ".", group), est = table$est, std = table$std.all,
         chisq = found@test[[1]]$stat)
  })
}

# With unit variances in each group, symmetric roots are the same in standard units as in the data's.
standard <- plain
for (item in items) standard[[item]] <- ave(plain[[item]], plain$school, FUN = function(x) x / sd(x))
bollen_stine <- lapply(cases["groups"], function(case) {
  found <- bootstrapLavaan(fit(case, standard), R = 3, type = "bollen.stine", keep.idx = TRUE, iseed = 1,
                           FUN = function(x) fitMeasures(x, "chisq"))
  times <- lapply(1:3, function(r) unlist(lapply(attr(found, "boot.idx"), function(rows) tabulate(rows[r, ], ncol(rows)))))
  list(counts = times, chisq = c(found))
})$groups

booted <- sem(two, plain, se = "bootstrap", bootstrap = 150, iseed = 1)
intervals <- list(draws = unname(lavInspect(booted, "boot")[, 1:4]))
for (how in c("perc", "bca.simple", "norm", "basic")) {
  table <- suppressWarnings(parameterEstimates(booted, boot.ci.type = how, level = 0.9))[c(2, 3, 5, 6), ]
  intervals[[how]] <- as.list(table[c("est", "se", "ci.lower", "ci.upper")])
}

jsonlite::write_json(
  list(lavaan = as.character(packageVersion("lavaan")), counts = counts, cases = cases,
       bollen_stine = bollen_stine, intervals = intervals),
  "tests/resampling/lavaan_bootstrap.json", auto_unbox = TRUE, digits = I(9)
)
