# Makes every table in this folder with R's gstat: a made-up soil survey, and gstat's results for it.
# Run it here, with `Rscript make.R`. The tables that are kept come from gstat 2.1-0.
suppressMessages({library(gstat); library(sp)})
set.seed(1)

save <- function(table, name) {
  write.csv(format(table, digits = 15, trim = TRUE, justify = "none"), paste0(name, ".csv"),
            row.names = FALSE, quote = FALSE)
}
spatial <- function(table, axes = ~ x + y) `coordinates<-`(table, axes)
stacked <- function(cases) do.call(rbind, Map(cbind, case = names(cases), cases))

# Two metals beside a winding river, sampled more densely near it. `dist` is the distance to it.
sites <- function(count, crowding) {
  along <- runif(count, 0, 3800)
  dist <- round(runif(count)^crowding, 5)
  data.frame(x = round(412000 + 0.5 * along + 200 * sin(along / 500) + 1400 * dist),
             y = round(5620000 + along), dist = dist)
}
survey <- sites(140, crowding = 1.5)
covariance <- variogramLine(vgm(0.3, "Sph", 900, 0.05), dist_vector = spDists(spatial(survey)),
                            covariance = TRUE)
fields <- t(chol(covariance)) %*% matrix(rnorm(2 * nrow(survey)), ncol = 2)
survey$zinc <- round(exp(6.8 - 1.6 * sqrt(survey$dist) + fields[, 1]))
survey$lead <- round(exp(5.6 - 1.4 * sqrt(survey$dist) + fields %*% c(0.85, 0.3)))[, 1]
save(survey[c("x", "y", "lead", "zinc", "dist")], "survey")
data <- spatial(survey)
targets <- sites(30, crowding = 1)

edges <- c(0, 100 * 1:15 + 0.25)
binned <- function(formula = log(zinc) ~ 1, ...) variogram(formula, data, boundaries = edges, ...)
columns <- function(v) {
  data.frame(azimuth = v$dir.hor, count = v$np, distance = v$dist, semivariance = v$gamma)
}
save(stacked(lapply(list(
  matheron = binned(),
  cressie = binned(cressie = TRUE),
  directional = binned(alpha = c(0, 45, 90, 135), tol.hor = 22.5),
  residual = binned(log(zinc) ~ sqrt(dist))
), columns)), "variograms")

save(do.call(rbind, lapply(c("Sph", "Exp", "Gau", "Pen"), function(form) {
  fit <- fit.variogram(binned(), vgm(0.5, form, 500, 0.05))
  data.frame(form = form, nugget = fit$psill[1], variance = fit$psill[2], length = fit$range[2],
             objective = attr(fit, "SSErr"))
})), "fits")

usual <- vgm(0.59, "Sph", 874, 0.04)
kriged <- function(model, formula = log(zinc) ~ 1, ...) {
  result <- krige(formula, data, spatial(targets), model, debug.level = 0, ...)
  cbind(targets, mean = result$var1.pred, variance = result$var1.var)
}
save(stacked(list(
  simple = kriged(usual, beta = 5.9),
  ordinary = kriged(usual),
  linear_drift = kriged(usual, log(zinc) ~ I(x - 413000) + I(y - 5622000)),
  nearest_20 = kriged(usual, nmax = 20),
  external_drift = kriged(vgm(0.15, "Exp", 300, 0.05), log(zinc) ~ sqrt(dist)),
  anisotropic = kriged(vgm(0.59, "Sph", 1200, 0.04, anis = c(40, 0.5))),
  matern = kriged(vgm(0.6, "Mat", 200, 0.08, kappa = 1.3)),
  measurement_error = kriged(vgm(0.59, "Sph", 874, Err = 0.04))
)), "kriging")
save(stacked(list(
  radius = kriged(usual, nmax = 10, maxdist = 250.25, nmin = 4),
  power = kriged(vgm(0.004, "Pow", 0.75, 0.03)),
  linear_with_drift = kriged(vgm(0.0007, "Lin", 0, 0.05), log(zinc) ~ I(x - 413000) + I(y - 5622000))
)), "kriging_2")
save(kriged(usual, block = c(80, 50)), "blocks")

left_out <- krige.cv(log(zinc) ~ 1, data, usual, verbose = FALSE)
save(cbind(survey[c("x", "y")], residual = left_out$residual, variance = left_out$var1.var),
     "cross_validation")

metals <- function(zinc_rows = TRUE, means = list(NULL, NULL)) {
  both <- gstat(NULL, "zinc", log(zinc) ~ 1, data[zinc_rows, ], beta = means[[1]],
                model = vgm(0.59, "Sph", 900, 0.05))
  both <- gstat(both, "lead", log(lead) ~ 1, data, beta = means[[2]],
                model = vgm(0.52, "Sph", 900, 0.05))
  gstat(both, c("zinc", "lead"), model = vgm(0.53, "Sph", 900, 0.045))
}
cross <- variogram(metals(), boundaries = edges)
save(data.frame(pair = cross$id, distance = cross$dist, semivariance = cross$gamma),
     "cross_variograms")
cokriged <- function(...) {
  result <- as.data.frame(predict(metals(...), spatial(targets), debug.level = 0))
  setNames(result, c("x", "y", "zinc_mean", "zinc_variance", "lead_mean", "lead_variance",
                     "covariance"))
}
third <- seq(1, nrow(survey), 3)
save(stacked(list(
  ordinary = cokriged(),
  sparse_zinc = cokriged(third),
  sparse_zinc_simple = cokriged(third, list(5.9, 4.8))
)), "cokriging")

# The drillholes are those of the readers' tests.
holes <- spatial(read.csv("../io/cases/drillholes.csv"), ~ x + y + z)
down <- variogram(grade ~ 1, holes, boundaries = c(0, 0.75 + 0:9))
save(columns(down)[-1], "downhole")
inside <- data.frame(x = round(runif(20, 0, 1000)), y = round(runif(20, 0, 1000)),
                     z = round(runif(20, -20, 0), 1))
dipping <- vgm(0.9, "Sph", 400, 0.1, anis = c(60, 10, 20, 0.5, 0.1))
result <- krige(grade ~ 1, holes, spatial(inside, ~ x + y + z), dipping, debug.level = 0)
save(cbind(inside, mean = result$var1.pred, variance = result$var1.var), "dipping")

# Three fields in the survey: a triangle, an L, and a square with a pond. Each gets 10,000 points.
ring <- function(x, y, hole = FALSE) Polygon(cbind(412000 + x, 5620000 + y)[c(seq_along(x), 1), ], hole)
farms <- SpatialPolygons(list(
  Polygons(list(ring(c(300, 900, 500), c(200, 300, 900))), "triangle"),
  Polygons(list(ring(c(1000, 1800, 1800, 1200, 1200, 1000), c(1500, 1500, 1700, 1700, 2300, 2300))), "L"),
  Polygons(list(ring(c(1800, 2400, 2400, 1800), c(2800, 2800, 3400, 3400)),
                ring(c(1900, 1900, 2200, 2200), c(2900, 3200, 3200, 2900), hole = TRUE)), "pond")
))
fill <- list(n = 10000, type = "regular", offset = c(0.5, 0.5))
result <- predict(gstat(NULL, "zinc", log(zinc) ~ 1, data, model = usual), farms, sps.args = fill,
                  debug.level = 0)
save(data.frame(mean = result$zinc.pred, variance = result$zinc.var), "polygons")
