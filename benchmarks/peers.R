# One timed chain of an R peer. benchmarks/peers.py calls this, and reads the draws that it writes.
# Arguments: peer, model, file of data, file for draws, draws, burn-in, seed.
args <- commandArgs(trailingOnly = TRUE)
peer <- args[1]; model <- args[2]; draws <- as.integer(args[5]); burnin <- as.integer(args[6])
y <- as.matrix(read.csv(args[3]))
set.seed(as.integer(args[7]))

if (peer == "ASV") {
  # The last two numbers give sigma^2 the prior IG(2.5, 0.025).
  leverage <- model == "svl"
  sampler <- if (leverage) ASV::asv_mcmc else ASV::sv_mcmc
  hyper <- c(0, 100, 5, 1.5, if (leverage) c(4, 4), 5, 0.05)
  seconds <- system.time(fit <- sampler(y[, 1], draws, burnin, hyper))[["elapsed"]]
  found <- sapply(fit[seq_len(3 + leverage)], c)
  colnames(found) <- c("mu", "phi", "sigma", "rho")[seq_len(3 + leverage)]
} else if (peer == "factorstochvol") {
  factors <- as.integer(model)
  seconds <- system.time(fit <- factorstochvol::fsvsample(
    y, factors, draws, burnin = burnin, restrict = "upper", priorfacloadtype = "normal",
    priorfacload = 2, priormu = c(0, 5), priorphiidi = c(5, 1.5), priorphifac = c(5, 1.5),
    runningstore = 0, quiet = TRUE
  ))[["elapsed"]]
  # Its factors have mu = 0 and free leaders. These are the same quantities in our terms.
  found <- t(sapply(seq_len(draws), function(i) {
    loadings <- matrix(fit$facload[, , i], ncol = factors); para <- fit$para[, , i]
    para[1, ncol(y) + seq_len(factors)] <- log(diag(loadings)^2)
    c(para, sweep(loadings, 2, diag(loadings), "/")[lower.tri(loadings)])
  }))
  last <- apply(factorstochvol::cormat(fit, timepoints = "last"), 1:2, mean)
  write.csv(last, paste0(args[4], ".correlation"), row.names = FALSE)
} else if (peer == "bayesianVARs") {
  # Its own defaults for the covariance, in the form that `model` names, under a Minnesota prior.
  library(bayesianVARs)
  seconds <- system.time(fit <- bvar(
    y, 4L, draws, burnin, prior_phi = specify_prior_phi(y, lags = 4L, prior = "HMP"),
    prior_sigma = specify_prior_sigma(y, type = model, quiet = TRUE), quiet = TRUE
  ))[["elapsed"]]
  found <- t(rbind(matrix(fit$PHI, ncol = draws), matrix(fit$sv_para, ncol = draws)))
  found <- found[, apply(found, 2, sd) > 0]
  colnames(found) <- paste0("x", seq_len(ncol(found)))
} else if (model == "regression") {
  # Its own Gibbs sampler, which calls its single update from C++ and so pays nothing to R.
  library(stochvol)
  k <- ncol(y) - 1
  priors <- specify_priors(
    mu = sv_normal(0, 10), phi = sv_beta(5, 1.5), sigma2 = sv_gamma(0.5, 0.5),
    beta = sv_multinormal(0, sd = 1, dim = k)
  )
  seconds <- system.time(fit <- svsample(
    y[, 1], draws, burnin, designmatrix = y[, -1], priorspec = priors, keeptime = "last", quiet = TRUE
  ))[["elapsed"]]
  found <- cbind(as.matrix(para(fit, chain = 1))[, c("mu", "phi", "sigma")], as.matrix(fit$beta[[1]]))
  colnames(found)[-(1:3)] <- paste0("b", seq_len(k) - 1)
} else {
  library(stochvol)
  priors <- specify_priors(
    mu = sv_normal(0, 10), phi = sv_beta(5, 1.5), sigma2 = sv_gamma(0.5, 0.5),
    rho = if (model == "sv") sv_constant(0) else sv_beta(4, 4),
    nu = if (model == "svlt") sv_exponential(0.1) else sv_infinity()
  )
  expert <- if (peer == "stochvol, corrected") list(correct_model_misspecification = TRUE)
  seconds <- system.time(fit <- svsample(
    y[, 1], draws, burnin, priorspec = priors, keeptime = "last", quiet = TRUE, expert = expert
  ))[["elapsed"]]
  names <- c("mu", "phi", "sigma", if (model != "sv") "rho", if (model == "svlt") "nu")
  found <- as.matrix(para(fit, chain = 1))[, names]
  # It scales t errors to unit variance, and we do not.
  if (model == "svlt") found[, "mu"] <- found[, "mu"] - log(found[, "nu"] / (found[, "nu"] - 2))
}
found <- cbind(found, seconds = seconds * draws / (draws + burnin), end = as.numeric(Sys.time()))
write.csv(found, args[4], row.names = FALSE)
