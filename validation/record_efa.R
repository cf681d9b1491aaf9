# Records lavaan 0.7-2's rotated solutions for tests/estimation/rotation/test_lavaan.py.
# From the repository's root: Rscript validation/record_efa.R
suppressMessages(library(lavaan))

plain <- read.csv("examples/holzinger.csv")
items <- paste0("x", 1:9)
sets <- list(plain = plain, units = plain, holes = plain, ordinal = plain)
sets$units[items] <- Map(`*`, plain[items], c(1, 1, -6, 1, 1, 1, 0.5, 4, 1))
sets$units <- transform(sets$units, x1 = 3 * x1, x4 = x4 / 2)
for (j in 1:6) sets$holes[seq(j, 301, by = 7 + j), items[j]] <- NA
sets$ordinal[items] <- lapply(plain[items], function(x) (x > mean(x) - 0.6) + (x > mean(x) + 0.6))

block <- function(name, factors, items) {
  paste(paste0('efa("', name, '")*', factors, collapse = " + "), "=~", paste(items, collapse = " + "))
}
two <- block("e", c("f1", "f2"), items[1:6])
three <- block("e", c("f1", "f2", "f3"), items)
mixed <- block("e", c("f1", "f2", "f3"), items[c(4, 1, 9, 2, 5, 7, 3, 6, 8)])
esem <- paste(two, "speed =~ x7 + x8 + x9", "speed ~ a*f1 + b*f2", "f1 + f2 ~ ageyr", "gap := a - b", sep = "\n")
blocks <- paste(block("a", c("f1", "f2"), items[c(1:3, 7:9)]), block("b", "g", items[4:6]), "g ~ f1 + f2", sep = "\n")
pattern <- kronecker(diag(3), matrix(1, 3, 1))

cases <- list()
add <- function(name, model, data, rotation = "geomin", args = list(), ...) {
  options <- list(...)
  set.seed(1)
  given <- list(model = model, data = sets[[data]], rotation = rotation, rotation.args = args)
  fit <- try(suppressWarnings(do.call(sem, c(given, options))))
  if (inherits(fit, "try-error")) return(cat(name, "failed\n"))
  rows <- parameterEstimates(fit, remove.eq = TRUE)
  used <- lavInspect(fit, "options")$rotation.args
  cat(name, used$orthogonal, used$row_weights, used$order_lv_by, used$reflect, used$cf_gamma, used$orthomax_gamma, "\n")
  names(options) <- gsub(".", "_", names(options), fixed = TRUE)
  options$rotation <- rotation
  if (length(args)) options$rotation_args <- args
  cases[[name]] <<- list(
    model = model, data = data, options = options, est = rows$est, se = if (is.null(rows$se)) NA * rows$est else rows$se,
    fit = unname(fitMeasures(fit, c("npar", "df", "chisq")))
  )
}

for (rotation in c(
  "geomin", "oblimin", "quartimin", "varimax", "promax", "cf", "cf-quartimax", "cf-varimax",
  "cf-equamax", "cf-parsimax", "cf-facparsim", "entropy", "mccammon", "infomax", "tandem1", "tandem2", "oblimax",
  "bentler", "simplimax", "biquartimin", "bigeomin", "none"
)) add(rotation, three, "plain", rotation)
for (rotation in c("geomin", "oblimin", "quartimax", "cf-varimax", "infomax", "bentler", "biquartimin", "bigeomin")) {
  add(paste(rotation, "orthogonal"), three, "plain", rotation, list(orthogonal = TRUE))
}
add("epsilon", three, "plain", "geomin", list(geomin_epsilon = 0.5))
add("oblimin gamma", three, "plain", "oblimin", list(oblimin_gamma = 0.3))
add("cf gamma", three, "plain", "cf", list(cf_gamma = 0.3))
add("orthomax gamma", three, "plain", "orthomax", list(orthomax_gamma = 0.5, orthogonal = TRUE))
add("promax kappa", three, "units", "promax", list(promax_kappa = 3))
add("kaiser", three, "units", "oblimin", list(row_weights = "kaiser"))
add("raw", three, "plain", "quartimin", list(std_ov = FALSE))
add("units", three, "units")
add("mixed", mixed, "units")
add("sumofsquares", three, "units", "geomin", list(order_lv_by = "sumofsquares"))
add("target", three, "plain", "target", list(target = pattern[, c(2, 3, 1)]))
add("target orthogonal", three, "plain", "target", list(target = pattern, orthogonal = TRUE))
add("target.strict", three, "plain", "target.strict", list(target = 0.7 * pattern[, c(3, 1, 2)]))
add("target.strict units", three, "units", "target.strict", list(target = 0.7 * pattern))
add("pst", three, "plain", "pst", list(target = 0.1 + 0 * pattern, target_mask = 1 - pattern))
add("pst without a mask", three, "plain", "pst", list(target = pattern))
add("esem", esem, "plain", estimator = "MLR")
add("esem varimax", esem, "plain", "varimax")
add("blocks", blocks, "plain", "oblimin")
add("fiml", two, "holes", missing = "fiml", estimator = "MLR")
add("gls", three, "plain", estimator = "GLS")
add("groups", two, "plain", group = "school")
add("equal loadings", two, "plain", group = "school", group.equal = "loadings")
add("equal intercepts", three, "plain", "varimax", group = "school", group.equal = c("loadings", "intercepts"))
add("ordinal", two, "ordinal", ordered = items[1:6])
add("ordinal theta", two, "ordinal", ordered = items[1:6], parameterization = "theta")
add("ordinal esem", esem, "ordinal", ordered = items)

writeLines(jsonlite::toJSON(cases, auto_unbox = TRUE, digits = 5, na = "null"), "tests/estimation/rotation/lavaan.json")
