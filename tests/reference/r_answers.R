# R's answers, which the tests hold as constants. Run it from the repository's root:
#   Rscript tests/reference/r_answers.R
library(survival)

show <- function(name, values) cat(name, ": ", paste(sprintf("%.11g", values), collapse = ", "), "\n", sep = "")
errors <- function(fit) sqrt(diag(vcov(fit)))
tight <- survreg.control(rel.tolerance = 1e-12)

fluid <- read.csv("tests/reference/insulating_fluid_4_voltages.csv")
fans <- read.csv("pymc_censexp/datasets/generator_fans.csv")
capacitors <- read.csv("pymc_censexp/datasets/capacitors.csv")
rows <- read.csv("tests/reference/mixed_rows.csv")

# test_classical_fits.py and test_new_family.py: coefficients, standard errors, log-likelihood.
# For the Weibull, log(sigma) follows the coefficients, and B10 comes last.
models <- list(
  fluid = list(Surv(time) ~ log(voltage), fluid, data.frame(voltage = 20)),
  fans = list(Surv(hours, status) ~ 1, fans, data.frame(row = 1)),
  capacitors = list(
    Surv(time, status) ~ log(voltage) + temperature,
    capacitors,
    data.frame(voltage = 150, temperature = 160)
  )
)
for (name in names(models)) {
  model <- models[[name]]
  fit <- survreg(model[[1]], model[[2]], dist = "exponential", control = tight)
  show(paste(name, "exponential"), c(coef(fit), errors(fit), logLik(fit)))
  for (law in c("weibull", "lognormal", "loglogistic")) {
    fit <- survreg(model[[1]], model[[2]], dist = law, control = tight)
    b10 <- predict(fit, model[[3]], type = "quantile", p = 0.1)
    show(paste(name, law), c(coef(fit), log(fit$scale), errors(fit), logLik(fit), b10))
  }
}

# test_real_rows.py
rows$life <- Surv(rows$lower, rows$upper, type = "interval2")
fit <- survreg(life ~ x + lot + offset(log(z)), rows, dist = "exponential", control = tight)
show("SURVREG", c(coef(fit), errors(fit), logLik(fit), AIC(fit)))
show("DROP1", drop1(fit, test = "Chisq")$LRT[-1])
# Late entry: the failures are Poisson in the time on test, with the signs reversed.
fit <- glm(
  status ~ x + lot + offset(log(stop - start)), poisson, rows,
  control = glm.control(epsilon = 1e-14)
)
show("POISSON", c(-coef(fit), errors(fit)))

# test_many_and_any.py
for (law in c("weibull", "lognormal")) {
  fit <- survreg(life ~ x, rows, dist = law, control = tight)
  show(toupper(law), c(coef(fit), fit$scale, logLik(fit)))
}
