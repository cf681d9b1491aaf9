# Record the parameter tables that only lavaan 0.7 makes as we do, for tests/syntax/test_features.py.
# Run from the project's root, with lavaan 0.7-2: Rscript validation/record_feature_tables.R
suppressMessages(library(lavaan))
set.seed(2012)

# y and x vary at both levels and w only between clusters; b have two categories, u three, k four and v five.
cluster <- rep(1:40, each = 6)
common <- rnorm(240) + rnorm(40)[cluster]
draw <- function(prefix, count, make) setNames(replicate(count, make(), FALSE), paste0(prefix, 1:count))
response <- function() common + rnorm(240) + rnorm(40)[cluster]
item <- function(cuts) function() ordered(findInterval(response(), cuts))
data <- data.frame(
  draw("y", 9, response), draw("x", 3, response), draw("w", 3, function() rnorm(40)[cluster]),
  draw("b", 3, item(0)), draw("u", 3, item(c(-1, 1))), draw("k", 3, item(-1:1)),
  draw("v", 3, item(-1.5:1.5)), cluster = cluster, two = rep(1:2, each = 120)
)

cases <- list()
keep <- function(model, call, groups, options, table, used) {
  columns <- c("lhs", "op", "rhs", "user", "block", "free", "ustart", "exo", "label", "plabel", "efa")
  cases[[length(cases) + 1]] <<- list(
    model = model, call = call, groups = groups, options = options, meanstructure = used$meanstructure,
    fixed_x = used$fixed.x, conditional_x = used$conditional.x,
    table = lapply(table[intersect(columns, names(table))], I)
  )
}
add <- function(model, ..., call = "sem", groups = 1) {
  given <- list(model, data = data, se = "none", test = "none", do.fit = FALSE, baseline = FALSE, ...)
  if (groups > 1) given$group <- "two"
  if (grepl("level:", model)) given <- c(given, cluster = "cluster", h1 = FALSE, start = "simple")
  result <- try(suppressWarnings(do.call(call, given)), silent = TRUE)
  if (inherits(result, "try-error")) return(message("lavaan refuses: ", model, "\n", result))
  keep(model, call, groups, list(...), parTable(result), result@Options)
}

one <- "f =~ y1 + y2 + y3"
scalar <- c("loadings", "intercepts")

# Markers and thresholds in group.partial, and lines on ordinal variables.
for (model in c(one, "f =~ 1*y1 + y2 + y3", "f =~ a*y1 + y2 + y3", "f =~ c(a, b)*y1 + y2 + y3")) {
  add(model, groups = 2, group.equal = "loadings", group.partial = "f=~y1")
}
add(one, groups = 2, group.equal = "intercepts", group.partial = "f=~y1")
for (kind in c("delta", "theta")) {
  add("f =~ u1 + u2 + b1", groups = 2, group.equal = "thresholds", parameterization = kind)
  add("f =~ u1 + u2 + k1", groups = 2, group.equal = c("thresholds", scalar),
      group.partial = c("k1|t1", "u2~1"), parameterization = kind)
  add("f =~ u1 + u2 + u3; u1 ~~ NA*u1; u2 ~~ a*u2; u3 ~~ 0.5*u3; u1 ~*~ 0.5*u1", parameterization = kind)
}
add(paste(one, "; f ~ c(0, NA)*0; y1 ~ 0.5*0; y2 ~ c(a, b)*0; y3 ~ 0"), groups = 2)

# Two levels.
levels <- function(within, between) paste("level: 1", within, "level: 2", between, sep = "\n")
covariates <- levels("f =~ y1 + y2 + y3 + y4; f ~ x1 + x2", "g =~ y1 + y2 + y3 + w2; g ~ w1 + x2")
plain <- levels("f =~ y1 + y2 + y3 + y4", one)
add(covariates)
add(covariates, fixed.x = FALSE)
add("level: within\ny1 ~ x1 + y2 + x2\nlevel: between\ny1 ~ w1; y2 ~ y1; x2 ~~ x2")
add(levels("y1 ~ a*x1; y2 ~ b*y1", "y1 ~ c*w1; y2 ~ d*y1; gap := b - d; a == 2*c"))
add(levels("f =~ y1 + y2 + y3; y1 ~ 1; f ~ 1; y2 ~ NA*1; y3 ~ 0.5*1", one))
add(levels("f =~ y1 + a*y2 + y3", "f =~ y1 + a*y2 + y3; y1 ~~ 0*y1"), std.lv = TRUE)
for (call in c("growth", "lavaan")) add(plain, call = call)
add(plain, effect.coding = TRUE)
add(paste("group: 1", plain, "group: 2", covariates, sep = "\n"), groups = 2)
add(paste("group: 1", plain, "group: 2", plain, sep = "\n"), groups = 2, group.equal = scalar,
    group.partial = "f=~y2")
# lavaan needs group: blocks for two levels. This is what one text for both groups stands for.
add(paste("group: 1", plain, "group: 2", plain, "f ~ NA*1", sep = "\n"), groups = 2, group.equal = scalar)

# Exploratory blocks.
efa <- 'efa("a")*f + efa("a")*g =~ y1 + y2 + y3 + y4 + y5'
add(efa)
add(efa, std.lv = TRUE, orthogonal = TRUE)
add(paste(efa, "; h =~ y6 + y7 + y8; h ~ f + g; f + g ~ x1"))
add(paste(efa, '; efa("b")*h =~ y6 + y7 + y8; k =~ x1 + x2 + x3'))
add(paste(efa, "; f + g ~ x1; f ~~ g; y1 ~~ y2"))
add('efa("a")*f + efa("a")*g =~ u1 + u2 + u3 + b1 + b2')
add(efa, groups = 2)
for (equal in list("loadings", scalar, c("loadings", "lv.variances", "lv.covariances"))) {
  add(efa, groups = 2, group.equal = equal)
}

# Composites.
add("c <~ x1 + x2 + x3; y1 ~ c + y3; y2 ~ c", meanstructure = TRUE)
add("c <~ x1 + x2; k <~ y1 + y2; f =~ y3 + y4 + y5; k ~ c + f; y6 ~ k", meanstructure = TRUE)
add("f =~ y3 + y4 + y5; c <~ x1 + x2; k <~ y1 + y2; k + f ~ c; x2 ~~ x1; y1 ~~ a*y1", std.lv = TRUE)
add("c <~ NA*x1 + 0.5*x2; k <~ y1; k ~ c + x3", fixed.x = FALSE)
add("c <~ x1 + x2; k <~ y1 + y2; h =~ c + k + y3; c ~~ c; c ~ 1")
add("c <~ x1 + x2; y1 + y2 ~ c; x1 ~~ NA*x2; x1 ~~ 2*x1")
add("c <~ NA*x1 + x2; y1 + y2 ~ c; c ~~ 1*c; c ~ 0*1")
add("c <~ x1 + x2; k <~ y1 + y2; y3 ~ c + k", orthogonal = TRUE)
add("c <~ x1 + x2; f =~ y1 + y2 + y3; f ~ c", effect.coding = TRUE, meanstructure = TRUE)
for (call in c("growth", "lavaan")) add("c <~ x1 + x2; y1 ~ c", call = call)
add("c <~ x1 + x2; y1 + y2 ~ c", groups = 2,
    group.equal = c("composite.weights", "intercepts", "residuals", "lv.variances"))
add("c <~ x1 + x2; y1 + y2 ~ c", groups = 2, group.equal = "loadings")

# The origin of a factor.
add(paste(one, "; g =~ y4 + y5; g ~ f + x1"), marker.int.zero = TRUE)
add("f =~ NA*y1 + 1*y2 + y3", marker.int.zero = TRUE)
add(one, marker.int.zero = TRUE, call = "growth")
add(one, marker.int.zero = TRUE, groups = 2, group.equal = scalar)
add("f =~ u1 + u2 + b1", marker.int.zero = TRUE)
for (kind in c("delta", "theta")) {
  for (model in c("f =~ u1 + k1 + v1", "f =~ u1 + u2 + b1", "f =~ b1 + b2 + b3", "f =~ u1 + u2 + y1")) {
    add(model, effect.coding = TRUE, parameterization = kind)
  }
}
add("f =~ u1 + u2 + u3; g =~ y1 + y2 + y3; k1 ~ f", effect.coding = TRUE)
add("f =~ u1 + u2 + u3; g =~ k1 + k2 + y3", effect.coding = TRUE)
for (kind in c("loadings", "intercepts")) add("f =~ u1 + u2 + k1", effect.coding = kind)
add("f =~ u1 + u2 + k1", effect.coding = TRUE, groups = 2)
add("f =~ u1 + u2 + u3; g =~ v1 + v2 + v3; g ~ f + x1", effect.coding = TRUE)
add("f =~ u1 + u2 + u3; g =~ b1 + b2 + b3; k1 ~ f", effect.coding = TRUE)
add("f =~ u1 + u2 + u3; u1 | a*t1; u2 ~ 1", effect.coding = TRUE)
for (equal in list(c("thresholds", "loadings"), c("thresholds", scalar))) {
  add("f =~ u1 + u2 + k1", effect.coding = TRUE, groups = 2, group.equal = equal)
}

encoded <- sapply(cases, jsonlite::toJSON, auto_unbox = TRUE, na = "null", digits = 6)
heading <- sprintf('{"lavaan": "%s", "cases": [', packageVersion("lavaan"))
writeLines(c(heading, paste(encoded, collapse = ",\n"), "]}"), "tests/syntax/lavaan_feature_tables.json")
