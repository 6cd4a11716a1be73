// y ~ Poisson(theta epsilon), log epsilon ~ Normal(-phi2 / 2, phi2), with log(theta epsilon) anchored by
// the scores z. The kernel is written out, so y need not be whole or below 2^31, and terms in y alone
// are left out.

// A count above zero anchors its own mean. `centre` is the prior mean of log(theta epsilon).
real positive_count_lpdf(vector y, vector centre, vector phi2, vector z) {
  int M = rows(y);
  vector[M] count = y + 0.5;
  // Measured from log(count), so that large counts lose no digits.
  vector[M] prior_mean = centre - log(count);
  vector[M] gain = 1 + count .* phi2;
  vector[M] departure = (prior_mean - 0.5 * phi2) ./ gain + z .* sqrt(phi2 ./ gain);
  return dot_product(y, departure) - dot_product(count, expm1(departure))
         - 0.5 * (sum(square(departure - prior_mean) ./ phi2) + sum(log(gain)));
}

// A zero only bounds its mean. It pulls the peak down by Lambert's W(phi2 exp(centre)), here roughly.
real zero_count_density(vector centre, vector phi2, vector z) {
  int M = rows(z);
  vector[M] soft = log1p_exp(centre + log(phi2));
  vector[M] pull = soft .* (1 - log1p(soft) ./ (2 + soft));
  vector[M] departure = z .* sqrt(phi2 ./ (1 + pull)) - pull;
  return -sum(exp(centre + departure)) - 0.5 * (sum(square(departure) ./ phi2) + sum(log1p(pull)));
}

// `zeros` and `positives` list the places of each kind of count.
real poisson_lognormal_lpdf(vector y, vector theta, vector phi2, vector z,
                            array[] int zeros, array[] int positives) {
  vector[rows(y)] centre = log(theta) - 0.5 * phi2;
  if (size(zeros) == 0) {
    return positive_count_lpdf(y | centre, phi2, z);
  }
  return positive_count_lpdf(y[positives] | centre[positives], phi2[positives], z[positives])
         + zero_count_density(centre[zeros], phi2[zeros], z[zeros]);
}
