# Record what R's survey gives on its school samples, for tests/test_survey.py.
# Needs survey, haven and jsonlite. From the project's root: Rscript validation/record_survey.R
suppressMessages(library(survey))

variables <- c("api00", "meals", "ell")

# A stratified sample of districts with lone ones: `zone` is a stratum, and three zones have one district each.
read_schools <- function(name) {
  schools <- as.data.frame(haven::zap_labels(haven::read_dta(file.path("examples", paste0(name, ".dta")))))
  districts <- sort(unique(schools$dnum))
  rank <- match(schools$dnum, districts)
  schools$zone <- ifelse(rank <= 3, rank + 2, rank %% 3)
  schools
}

record <- function(file, cluster = NULL, strata = NULL, sampling_weights = NULL, lonely_psu = NULL) {
  options(survey.lonely.psu = if (is.null(lonely_psu)) "fail" else lonely_psu)
  schools <- read_schools(file)
  schools$weight <- if (is.null(sampling_weights)) 1 else schools[[sampling_weights]]
  centred <- sapply(schools[variables], function(x) x - weighted.mean(x, schools$weight))
  pairs <- which(lower.tri(diag(length(variables)), diag = TRUE), arr.ind = TRUE)
  moments <- cbind(as.matrix(schools[variables]), centred[, pairs[, 1]] * centred[, pairs[, 2]])
  design <- svydesign(
    ids = if (is.null(cluster)) ~1 else reformulate(cluster),
    strata = if (!is.null(strata)) reformulate(strata),
    weights = ~weight, data = schools, nest = TRUE
  )
  regression <- svyglm(api00 ~ meals + ell, design)
  list(
    file = file,
    options = Filter(Negate(is.null), list(
      cluster = cluster, strata = strata, sampling_weights = sampling_weights, lonely_psu = lonely_psu
    )),
    moments = c(paste0(variables, "~1"), paste0(variables[pairs[, 2]], "~~", variables[pairs[, 1]])),
    covariance = unname(vcov(svymean(moments, design))),
    est = unname(coef(regression)),
    se = unname(SE(regression))
  )
}

cases <- list(
  "stratified" = record("schools_stratified", strata = "stype", sampling_weights = "pw"),
  "strata-alone" = record("schools_stratified", strata = "stype"),
  "weights-alone" = record("schools_stratified", sampling_weights = "pw"),
  "one-stage" = record("schools_clustered", "dnum", sampling_weights = "pw"),
  "clusters-alone" = record("schools_clustered", "dnum"),
  "two-stage" = record("schools_two_stage", "dnum", sampling_weights = "pw"),
  "clusters-in-strata" = record("schools_stratified", "dnum", "stype", "pw"),
  "two-stage-in-strata" = record("schools_two_stage", "dnum", "stype", "pw")
)
for (way in c("adjust", "average", "certainty", "remove")) {
  cases[[paste0("lonely-", way)]] <- record("schools_two_stage", "dnum", "zone", "pw", way)
}

# Groups are domains: a cluster that spans them gives their means a covariance.
schools <- read_schools("schools_two_stage")
schools$zone <- schools$dnum %% 3
domains <- lapply(list(clusters = NULL, strata = ~zone), function(strata) {
  design <- svydesign(ids = ~dnum, strata = strata, weights = ~pw, data = schools)
  means <- svyby(~api00, ~stype, design, svymean, covmat = TRUE)
  list(est = unname(coef(means)), covariance = unname(vcov(means)))
})

lines <- vapply(cases, jsonlite::toJSON, "", auto_unbox = TRUE, digits = I(14))
writeLines(c(
  sprintf('{"survey": "%s",', packageVersion("survey")),
  sprintf('"domains": %s,', jsonlite::toJSON(domains, digits = I(14))),
  '"cases": {', paste0('"', names(cases), '": ', lines, collapse = ",\n"), "}}"
), "tests/sample/survey.json")
