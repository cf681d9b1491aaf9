# Records what lavInspect, lavPredict and semTools give, for tests/postfit/test_inspect.py and test_scales.py.
#
#     Rscript validation/record_inspect.R [FILE [wide]]      from the project's root, with lavaan 0.7
#
# "wide" keeps the large matrices and all the rows of scores too.
suppressMessages({library(lavaan); library(semTools); library(jsonlite)})
arguments <- commandArgs(trailingOnly = TRUE)
file <- if (length(arguments)) arguments[1] else "tests/postfit/lavaan_inspect.json"
wide <- length(arguments) > 1

# tests/postfit/inspected.py derives the same data.
complete <- read.csv("examples/holzinger.csv")
complete$w <- 0.5 + complete$id %% 4 / 2
complete$age <- complete$ageyr - mean(complete$ageyr)
complete$room <- complete$id %/% 9
incomplete <- ordinal <- complete
for (j in 1:9) {
  x <- complete[[paste0("x", j)]]
  incomplete[[paste0("x", j)]][(complete$id * (j + 1) + j * j) %% 11 == 0] <- NA
  z <- (x - mean(x)) / sd(x)
  ordinal[[paste0("x", j)]] <- (z > -0.7) + (z > 0) + (z > 0.7)
}
gaps <- ordinal
gaps[is.na(incomplete)] <- NA
data <- list(complete = complete, incomplete = incomplete, ordinal = ordinal, gaps = gaps)

two <- "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
three <- paste(two, "; k =~ x7 + x8 + x9")
higher <- paste(three, "; top =~ f + g + k")
bifactor <- "all =~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9; g =~ x4 + x5 + x6; k =~ x7 + x8 + x9"
six <- paste0("x", 1:6)
case <- function(model, data = "complete", ...) list(model = model, data = data, options = list(...))
cases <- list(
  plain = case(paste(two, "; x2 ~~ x3")),
  groups = case(two, group = "school", group.equal = c("loadings", "intercepts"), estimator = "MLM"),
  mimic = case(paste(two, "; g ~ a*f + ageyr; f ~ b*sex; x2 ~ sex; x7 ~ g; x7 ~~ x9; ab := a*b"), meanstructure = TRUE),
  path = case("x4 ~ x1 + ageyr; x5 ~ x4"),
  higher = case(higher),
  bifactor = case(bifactor, orthogonal = TRUE, std.lv = TRUE),
  fiml = case(two, "incomplete", missing = "ml"),
  listwise = case(two, "incomplete"),
  design = case(two, cluster = "room", sampling.weights = "w"),
  delta = case(two, "ordinal", ordered = six),
  theta = case(two, "ordinal", ordered = six, parameterization = "theta"),
  pairwise = case(two, "gaps", ordered = six, missing = "pairwise"),
  ordinal_groups = case(two, "ordinal", ordered = six, group = "school", group.equal = c("thresholds", "loadings")),
  ordinal_higher = case(higher, "ordinal", ordered = paste0("x", 1:9)),
  ordinal_mimic = case(paste(two, "; f + g ~ ageyr + sex"), "ordinal", ordered = six),
  ordinal_centred = case(paste(two, "; f + g ~ age"), "ordinal", ordered = six),
  mixed = case(paste(two, "; x7 ~ g + sex"), "ordinal", ordered = c("x4", "x5", "x6", "x7")))

small <- c("est", "std", "se", "free", "sampstat", "implied", "cor.lv", "cov.lv", "mean.lv", "rsquare",
           "coverage", "nobs", "norig", "npar")
large <- c("partable", "std.lv", "std.nox", "se.std", "theta", "theta.cor", "sampstat.std", "wls.obs", "wls.est", "wls.v",
           "gamma", "resid", "cov.ov", "cor.ov", "mean.ov", "th", "cov.all", "cor.all", "vy", "fs.reliability",
           "data", "case.idx", "ntotal", "vcov", "vcov.std.all", "vcov.def", "vcov.def.joint", "gradient", "information",
           "information.expected", "hessian", "inverted.information", "delta", "loglik.casewise", "fixed.x")
few <- c("groups", "mimic", "fiml", "theta", "mixed")

listed <- function(names) if (!is.null(names)) I(names)
plain <- function(x) {
  if (is.data.frame(x)) x <- x[names(x) != "group"]
  if (is.matrix(x) || is.data.frame(x)) {
    return(list(rows = listed(rownames(x)), columns = listed(colnames(x)), values = unname(unclass(as.matrix(x)))))
  }
  if (is.list(x)) return(lapply(x, plain))
  list(rows = listed(names(x)), values = I(as.numeric(x)))
}
tried <- function(value) tryCatch(suppressMessages(suppressWarnings(value)), error = function(e) NULL)
scores <- function(fit, method) {
  found <- lavPredict(fit, method = method, se = "standard", drop_list_single_group = FALSE, parallel = "no")
  rows <- lavTech(fit, "case.idx")
  lapply(seq_along(found), function(g) {
    kept <- seq_len(if (wide) nrow(found[[g]]) else 4)
    se <- attr(found, "se")[[g]]
    list(rows = rows[[g]][kept], scores = unname(found[[g]][kept, , drop = FALSE]),
         se = unname(se[pmin(kept, nrow(se)), , drop = FALSE]))
  })
}
record <- function(name) {
  one <- cases[[name]]
  fit <- suppressWarnings(do.call(sem, c(list(one$model, data[[one$data]]), one$options)))
  wanted <- if (wide) c(small, large) else if (name %in% few) small else character()
  top <- if (grepl("higher", name)) "top" else character()
  ordered <- one$options$ordered
  scales <- list(
    omega = tried(compRelSEM(fit, higher = top)), fitted = tried(compRelSEM(fit, higher = top, obs.var = FALSE)),
    latent = tried(compRelSEM(fit, higher = top, ord.scale = FALSE)), alpha = tried(compRelSEM(fit, tau.eq = TRUE)),
    total = tried(compRelSEM(fit, return.total = TRUE)), ave = tried(AVE(fit)))
  if (name %in% c("plain", "fiml", "delta")) {
    missing <- if (name == "fiml") "ml" else "listwise"
    scales$htmt2 <- htmt(two, data[[one$data]], missing = missing, ordered = ordered)
    scales$htmt <- htmt(two, data[[one$data]], missing = missing, ordered = ordered, htmt2 = FALSE)
  }
  inspected <- sapply(wanted, function(what) tried(lavInspect(fit, what)), simplify = FALSE)
  c(one, list(inspect = plain(Filter(Negate(is.null), inspected)), scales = plain(Filter(Negate(is.null), scales)),
              regression = tried(scores(fit, if (is.null(ordered)) "regression" else "EBM")),
              bartlett = if (is.null(ordered) || wide) tried(scores(fit, if (is.null(ordered)) "Bartlett" else "ML"))))
}
write_json(sapply(names(cases), record, simplify = FALSE), file, digits = I(7), auto_unbox = TRUE, na = "null", null = "null")
