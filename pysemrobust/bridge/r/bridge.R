# The R side of the bridge. It runs in an environment of its own, whose parent is base, and attaches nothing.

# Call a function, keeping its output, warnings and error from the console, and the global seed as it was.
guarded <- function(action, arguments) {
  seed <- globalenv()[[".Random.seed"]]
  on.exit(restore_seed(seed))
  if (!l10n_info()[["UTF-8"]]) {
    before <- Sys.getlocale("LC_CTYPE")
    on.exit(Sys.setlocale("LC_CTYPE", before), add = TRUE)
    use_unicode()
  }
  value <- failure <- warned <- NULL
  utils::capture.output(invisible(withCallingHandlers(
    tryCatch(value <- do.call(action, arguments), error = function(e) failure <<- one_line(e)),
    warning = function(w) {
      warned <<- union(warned, one_line(w))
      invokeRestart("muffleWarning")
    },
    message = function(m) invokeRestart("muffleMessage")
  )))
  list(value, failure, warned)
}

# lavaan reads names with accents only in a UTF-8 locale.
use_unicode <- function() {
  for (locale in c("C.UTF-8", "en_US.UTF-8", "UTF-8")) {
    if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }
}

restore_seed <- function(seed) {
  if (!is.null(seed)) {
    assign(".Random.seed", seed, envir = globalenv())
  } else if (exists(".Random.seed", envir = globalenv(), inherits = FALSE)) {
    rm(".Random.seed", envir = globalenv())
  }
}

one_line <- function(condition) {
  enc2utf8(trimws(gsub("\\s+", " ", paste(conditionMessage(condition), collapse = " "))))
}

load_lavaan <- function() {
  loadNamespace("lavaan")
  utils::packageDescription("lavaan")$Version
}

# ---- Python's values

with_na <- function(numbers) replace(numbers, is.nan(numbers), NA_real_)

as_ordered <- function(codes, levels) {
  structure(as.integer(codes), levels = levels, class = c("ordered", "factor"))
}

as_frame <- function(columns, names) {
  structure(columns, names = names, class = "data.frame", row.names = seq_along(columns[[1]]))
}

as_array <- function(numbers, rows, names) {
  if (!length(names)) names <- NULL
  if (!rows) return(structure(numbers, names = names))
  matrix(numbers, nrow = rows, dimnames = if (length(names)) list(names, names))
}

# ---- Fitting

# lavaan reads its own name from the call and evaluates it again, so it is called by name from its namespace.
fit_model <- function(call, arguments) {
  if (!is.null(arguments[["rotation.args"]])) set.seed(1) # for the rotation's random starts
  do.call(call, arguments, envir = new.env(parent = asNamespace("lavaan")))
}

with_baseline <- function(fit, model, arguments) {
  arguments[c("model", "se")] <- list(model, "none")
  fit@external$baseline.model <- fit_model("lavaan", arguments)
  fit
}

converged <- function(fit) isTRUE(lavaan::lavInspect(fit, "converged"))

minimum <- function(fit) as.numeric(lavaan::lavInspect(fit, "optim")$fx)

# The fit with some arguments changed; or as it was, if that gives no minimum as low.
no_worse <- function(fit, call, arguments, changes, slack) {
  arguments$fixed.x <- lavaan::lavInspect(fit, "options")$fixed.x # starting values change its default
  arguments[names(changes)] <- changes
  again <- tryCatch(suppressWarnings(fit_model(call, arguments)), error = function(e) NULL)
  if (is.null(again) || !converged(again)) return(fit)
  if (!converged(fit) || isTRUE(minimum(again) <= minimum(fit) + slack)) again else fit
}

# Go on from lavaan's own estimates, under stricter stopping rules. Keeping a constraint better may cost a little.
polish <- function(fit, call, arguments) {
  control <- list(rel.tol = 1e-14, sing.tol = 1e-20, x.tol = 1e-12, iter.max = 500)
  control$control.outer <- list(tol = 1e-9)
  changes <- list(start = lavaan::parTable(fit), control = control, optim.force.converged = TRUE)
  no_worse(fit, call, arguments, changes, 1e-6)
}

retry <- function(fit, call, arguments) {
  fit <- no_worse(fit, call, arguments, list(start = "simple"), -1e-8)
  # lavaan's check of the gradient depends on the variables' units.
  if (converged(fit)) fit else no_worse(fit, call, arguments, list(check.gradient = FALSE), 0)
}

# Start at given estimates, and keep the result only if its minimum is clearly lower.
restart <- function(fit, call, arguments, estimates) {
  key <- function(table) {
    swap <- table$op == "~~" & table$lhs > table$rhs
    level <- if (fit@Data@nlevels > 1) table$level
    paste(ifelse(swap, table$rhs, table$lhs), table$op, ifelse(swap, table$lhs, table$rhs), table$group, level)
  }
  start <- lavaan::parTable(fit)
  given <- estimates$est[match(key(start), key(estimates))]
  start$est <- ifelse(is.na(given), start$est, given)
  no_worse(fit, call, arguments, list(start = start, check.start = FALSE), -1e-8)
}

# The fit with the standard errors of correlated samples: Papadopoulos and Amemiya (2005), (27). Each row's
# centred moments are taken through lavaan's weight and Jacobian, and summed by subject.
by_subject <- function(fit, waves) {
  each <- function(what) lavaan::lavInspect(fit, what, drop.list.single.group = FALSE)
  jacobians <- each("delta")
  weights <- each("wls.v")
  pulls <- lapply(seq_along(waves), function(g) {
    rows <- scale(as.matrix(waves[[g]]$rows[lavaan::lavNames(fit, "ov", group = g)]), scale = FALSE)
    pairs <- which(lower.tri(diag(ncol(rows)), diag = TRUE), arr.ind = TRUE)
    moments <- scale(rows[, pairs[, 1], drop = FALSE] * rows[, pairs[, 2], drop = FALSE], scale = FALSE)
    if (lavaan::lavInspect(fit, "meanstructure")) moments <- cbind(rows, moments)
    sqrt(nrow(rows) / (nrow(rows) - 1)) * moments %*% (weights[[g]] %*% jacobians[[g]])
  })
  totals <- rowsum(do.call(rbind, pulls), unlist(lapply(waves, function(wave) wave$subjects)))
  inverse <- lavaan::lavInspect(fit, "inverted.information.expected") / lavaan::lavInspect(fit, "ntotal")
  with_covariance(fit, unname(crossprod(totals %*% unclass(inverse))))
}

with_covariance <- function(fit, covariance) {
  table <- fit@ParTable
  se <- numeric(length(table$lhs))
  se[table$free > 0] <- sqrt(pmax(diag(covariance), 0))[table$free]
  if (any(table$op == ":=")) {
    slopes <- lavaan::lav_func_jacobian_complex(fit@Model@def.function, lavaan::lavInspect(fit, "optim")$x)
    se[table$op == ":="] <- sqrt(pmax(rowSums((slopes %*% covariance) * slopes), 0))
  }
  fit@ParTable$se <- se
  fit@vcov$vcov <- covariance
  fit@vcov$se <- fit@Options$se <- "standard" # any other would need rows, where lavaan fits again
  fit
}

# ---- Results, as lists of plain vectors

# `blocks` are those of the table's rows, for a table that does not show them.
columns <- function(fit, table, wanted, blocks = table$block) {
  table <- as.data.frame(table)
  levels <- fit@Data@nlevels
  if (is.null(table$group)) table$group <- rep(1, nrow(table))
  if (is.character(table$group)) table$group <- match(table$group, unique(table$group))
  table$level <- NULL
  if (levels > 1) {
    table$level <- (blocks - 1) %% levels + 1
    table$group <- (blocks - 1) %/% levels + 1
  }
  lapply(as.list(table[intersect(c("lhs", "op", "rhs", "group", "level", wanted), names(table))]), plain)
}

plain <- function(x) if (is.character(x)) enc2utf8(x) else as.double(x)

named <- function(x) list(name = enc2utf8(names(x)), value = as.double(x))

estimates <- function(fit) {
  columns(fit, lavaan::parameterEstimates(fit, ci = FALSE, remove.step1 = FALSE), c("est", "se"))
}

standardized <- function(fit, errors) {
  rows <- lavaan::parTable(fit)
  blocks <- rows$block[!rows$op %in% c("==", "<", ">")]
  columns(fit, lavaan::standardizedSolution(fit, se = errors, ci = FALSE), c("est.std", "se"), blocks)
}

# The indices do not depend on `se`, but for a sandwich 0.7 asks again for the rows, which a matrix lacks.
modification <- function(fit) {
  fit@Options$se <- "standard"
  columns(fit, lavaan::modindices(fit, standardized = FALSE), c("mi", "epc"))
}

# The information on a fixed parameter that the others leave, on which its index rests. lavaan takes it as a
# difference of large numbers; here it is a residual sum of squares, which keeps its digits.
remaining_information <- function(fit, arguments, lhs, op, rhs, group) {
  table <- lavaan::parTable(fit)
  row <- which(table$lhs == lhs & table$op == op & table$rhs == rhs & table$group == group & table$free == 0)
  if (length(row) != 1) return(NA_real_)
  table$free[row] <- 1L
  table$free[table$free > 0] <- seq_len(sum(table$free > 0))
  table$ustart <- table$start <- table$est
  changes <- list(model = table, do.fit = FALSE, check.start = FALSE, se = "none", test = "none")
  arguments[names(changes)] <- changes
  wider <- fit_model("lavaan", arguments)
  each <- function(of, what) lavaan::lavInspect(of, what, drop.list.single.group = FALSE)
  roots <- Map(function(weight, n) sqrt(n) * chol(unclass(weight)), each(fit, "wls.v"), each(fit, "nobs"))
  slopes <- do.call(rbind, Map(`%*%`, roots, each(wider, "delta")))
  others <- slopes[, -table$free[row], drop = FALSE]
  equalities <- qr(t(fit@Model@ceq.JAC))
  if (equalities$rank) others <- others %*% qr.Q(equalities, complete = TRUE)[, -seq_len(equalities$rank)]
  sum(qr.resid(qr(others, tol = 1e-12), slopes[, table$free[row]])^2)
}

tests <- function(fit) {
  number <- function(x) if (length(x)) as.double(x[[1]]) else NA_real_
  found <- lavaan::lavInspect(fit, "test")
  names(found) <- vapply(found, function(test) test[["test"]][[1]], "")
  lapply(found, function(test) {
    shift <- if (length(test[["shift.parameter"]])) sum(test[["shift.parameter"]]) else NA_real_
    c(vapply(c("stat", "df", "pvalue", "scaling.factor"), function(name) number(test[[name]]), 0), shift)
  })
}

measures <- function(fit, reference) {
  if (reference == "standard") return(named(lavaan::fitMeasures(fit)))
  named(lavaan::fitMeasures(fit, fm.args = list(standard.test = reference)))
}

# Each factor's scores and mean, beside the numbers of their rows in the data. Given the call, they are those
# of the same fit with free intercepts.
scores <- function(fit, method, call = NULL, arguments = NULL) {
  if (!is.null(call)) {
    arguments[c("meanstructure", "int.ov.free")] <- TRUE
    fit <- polish(fit_model(call, arguments), call, arguments)
  }
  means <- lavaan::lavInspect(fit, "mean.lv", drop.list.single.group = FALSE)
  found <- lavaan::lavPredict(fit, method = method)
  if (!is.list(found)) found <- list(found)
  rows <- lavaan::lavInspect(fit, "case.idx", drop.list.single.group = FALSE)
  groups <- Map(function(own, numbers, centre) {
    own <- unclass(own)
    list(rows = as.double(numbers), scores = lapply(asplit(own, 2), as.double), means = as.list(unclass(centre)))
  }, found, rows, means)
  structure(groups, names = seq_along(groups))
}

# The scores of one level, by row of the data. Each row has its cluster's scores of level 2.
level_scores <- function(fit, level) {
  found <- lavaan::lavPredict(fit, level = level)
  if (!is.list(found)) found <- list(found)
  each <- function(what) lavaan::lavInspect(fit, what, drop.list.single.group = FALSE)
  groups <- Map(function(own, numbers, clusters) {
    own <- unclass(own)
    if (level == 2) own <- own[clusters, , drop = FALSE]
    list(rows = as.double(numbers), scores = lapply(asplit(own, 2), as.double))
  }, found, each("case.idx"), lapply(fit@Data@Lp, function(own) own$cluster.idx[[2]]))
  structure(groups, names = seq_along(groups))
}

difference <- function(first, second, method) {
  table <- lavaan::lavTestLRT(first, second, method = method, model.names = c("first", "second"))
  as.double(table[2, c("Chisq diff", "Df diff", "Pr(>Chisq)")])
}
