# Records lavaan's effects and semTools' products and simple slopes for tests/postfit/effects.
# Run from the repository's root, with lavaan 0.7-2 and semTools: Rscript validation/record_effects.R
suppressMessages({library(lavaan); library(semTools)})
pupils <- read.csv("examples/holzinger.csv")
coarse <- transform(pupils, x5 = findInterval(x5, c(3.5, 5)), x6 = findInterval(x6, c(1.5, 2.5)))
gaps <- transform(pupils, x4 = ifelse(seq_along(x4) %% 7 == 1, NA, x4))
chain <- "x4 ~ x1 + x2; x5 ~ x4 + x1; x6 ~ x5 + x4 + x1"
latent <- "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6; h =~ x7 + x8 + x9; f ~ ageyr; g ~ f; h ~ g + f + ageyr"
cases <- list(
  chain = list(chain, pupils),
  latent = list(latent, pupils, estimator = "MLR"),
  loop = list("x4 ~ x5 + x1; x5 ~ x4 + ageyr; x6 ~ x5; x4 ~~ x5", pupils),
  groups = list(chain, pupils, group = "school"),
  fiml = list(chain, gaps, missing = "fiml"),
  ordinal = list(chain, coarse, ordered = c("x5", "x6"), parameterization = "theta")
)
effects <- lapply(cases, function(case) {
  found <- as.data.frame(lavEffects(do.call(sem, case), se_def = "delta"))
  if (!is.null(found$group)) found$group <- match(found$group, unique(found$group))
  list(model = case[[1]], rows = found[intersect(c("lhs", "rhs", "effect", "group", "est", "se"), names(found))])
})

first <- c("x1", "x2", "x3"); second <- c("x7", "x8", "x9")
made <- function(...) indProd(gaps, c("x1", "x2"), c("x4", "x5"), ...)[1:4, -seq_along(gaps)]
products <- list(
  double = made(), mean = made(doubleMC = FALSE), none = made(meanC = FALSE, doubleMC = FALSE),
  all = made(match = FALSE),
  residual = indProd(pupils, first, second, meanC = FALSE, residualC = TRUE, doubleMC = FALSE)[1:4, -seq_along(pupils)]
)
model <- "f =~ x1 + x2 + x3; h =~ x7 + x8 + x9; fh =~ x1.x7 + x2.x8 + x3.x9; g =~ x4 + x5 + x6; g ~ f + h + fh"
fit <- sem(model, indProd(pupils, first, second))
slopes <- probe2WayMC(fit, c("f", "h", "fh"), "g", "h", c(-1, 0, 1))$SimpleSlope
writeLines(
  jsonlite::toJSON(
    list(effects = effects, products = products, slopes = list(model = model, rows = as.data.frame(slopes)[c("est", "se")])),
    digits = I(8), dataframe = "columns", auto_unbox = TRUE, na = "null"
  ),
  "tests/postfit/effects/recorded.json"
)
