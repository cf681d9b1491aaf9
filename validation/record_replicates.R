# Records what R's survey gives under replicate weights, finite populations and subpopulations.
#
#     Rscript validation/record_replicates.R        (needs survey and jsonlite; run from the repository's root)
library(survey)
data(api)
set.seed(1)
model <- api00 ~ ell + meals
of <- function(design) {
  fit <- svyglm(model, design)
  list(est = unname(coef(fit)[-1]), se = unname(SE(fit)[-1]), df = degf(design))
}
replicated <- function(design, type, ...) {
  made <- as.svrepdesign(design, type = type, mse = TRUE, ...)
  both <- withReplicates(made, function(w, data) {
    data$w <- w
    slopes <- coef(lm(api00 ~ ell + meals, data, weights = w))
    slopes[["ell"]] * slopes[["meals"]]
  })
  c(of(made), list(product = unname(SE(both)), ratios = signif(weights(made, "replication"), 12)))
}
# A fifth of the stratified sample, in pairs for the half samples.
few <- apistrat[seq(1, 200, 5), c("api00", "ell", "meals", "pw", "stype", "fpc", "awards")]
few$pair <- rep(1:10, each = 4)
few$half <- rep(1:20, each = 2)
few$stype <- as.character(few$stype)
few$awarded <- as.integer(few$awards == "Yes")
few$awards <- NULL
few$zones <- 300
paired <- svydesign(~half, strata = ~pair, weights = ~pw, data = few)
halves <- svydesign(~half, weights = ~pw, data = few)
finite <- svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = few)
designs <- list(
  JK1 = replicated(halves, "JK1"),
  JKn = replicated(paired, "JKn"),
  BRR = replicated(paired, "BRR"),
  Fay = replicated(paired, "Fay", fay.rho = 0.3),
  bootstrap = replicated(halves, "subbootstrap", replicates = 12),
  "fpc strata" = of(finite),
  "fpc clusters" = of(svydesign(~half, weights = ~pw, fpc = ~zones, data = few)),
  "fpc jackknife" = of(as.svrepdesign(finite, type = "JKn", mse = TRUE)),
  "subpopulation strata" = of(subset(paired, awarded == 1)),
  "subpopulation clusters" = of(subset(halves, awarded == 1))
)
fay <- as.svrepdesign(paired, type = "Fay", fay.rho = 0.3)
for (type in c("JK2", "successive-difference")) {
  given <- suppressWarnings(svrepdesign(data = few, weights = ~pw, repweights = weights(fay, "analysis"), type = type, mse = TRUE))
  designs[[type]] <- c(of(given), list(ratios = designs$Fay$ratios))
}
jsonlite::write_json(list(data = few, designs = designs), "tests/resampling/survey_replicates.json", digits = 12, dataframe = "columns", auto_unbox = TRUE)
