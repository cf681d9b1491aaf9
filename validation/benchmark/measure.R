# Time lavaan on the workload saved in a folder, as measure.py does: Rscript measure.R FOLDER.
suppressMessages(library(lavaan))
setwd(commandArgs(TRUE)[1])
settings <- jsonlite::fromJSON("options.json")
names(settings) <- chartr("_", ".", names(settings))
model <- readLines("model.lav")
data <- read.csv("data.csv")
invisible(fitMeasures(cfa("f =~ x1 + x2 + x3", data[1:200, ], estimator = "MLM")))

found <- list()
timed <- function() {
  start <- sum(proc.time()[1:2])
  suppressWarnings({
    fit <- do.call("cfa", c(list(model = model, data = data), settings))
    found$estimates <<- parameterEstimates(fit)
    found$measures <<- fitMeasures(fit)
  })
  sum(proc.time()[1:2]) - start
}
seconds <- timed()
if (seconds < 5) seconds <- median(replicate(if (seconds < 0.5) 9 else 3, timed()))
status <- readLines("/proc/self/status")
result <- list(
  seconds = seconds,
  megabytes = as.numeric(gsub("\\D", "", status[startsWith(status, "VmHWM")])) / 1024,
  version = as.character(packageVersion("lavaan")),
  estimates = as.list(found$estimates),
  measures = as.list(unclass(found$measures))
)
jsonlite::write_json(result, "lavaan.json", auto_unbox = TRUE, digits = NA, na = "null")
