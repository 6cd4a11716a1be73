// The likelihoods of the direct estimates. They are written out, so y need not be whole or below 2^31,
// and terms in y alone are left out.

// log p(y, log(theta epsilon)) for y ~ Poisson(theta epsilon), log epsilon ~ Normal(-phi2 / 2, phi2),
// with log(theta epsilon) anchored on y by the scores z.
real poisson_lognormal_lpdf(vector y, vector log_theta, vector phi2, vector z) {
  int M = rows(y);
  vector[M] count = y + 0.5;
  // Measured from log(count), so that large counts lose no digits.
  vector[M] centre = log_theta - 0.5 * phi2 - log(count);
  vector[M] gain = 1 + count .* phi2;
  vector[M] spread = sqrt(phi2 ./ gain);
  vector[M] departure = centre ./ gain + z .* spread;
  return dot_product(y, departure) - dot_product(count, expm1(departure))
         - 0.5 * (sum(square(departure - centre) ./ phi2) + sum(log(gain)));
}

// A negative binomial with variance expected + excess * expected^2.
real overdispersed_lpdf(vector y, vector log_expected, vector excess) {
  vector[rows(y)] size = inv(excess);
  vector[rows(y)] odds = exp(log_expected) .* excess;
  return sum(lgamma(y + size) - lgamma(size)) - dot_product(size, log1p(odds)) - dot_product(y, log1p(inv(odds)));
}
