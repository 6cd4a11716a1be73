// The likelihood of a direct estimate in CS, CS-FV and MV.
//
// A sample finds nothing with chance p0 = (1 + kappa theta / pooled)^-n. Otherwise y ~ Poisson(mean epsilon),
// with log epsilon ~ Normal(-phi2 / 2, phi2) and mean = theta / (1 - p0), so that E y = theta.
// The Poisson kernel is written out, so y need not be whole or below 2^31. Terms in y alone are left out.

// Gives log p0, the chance that none of n respondents has any. `pooled` is theta at the pooled rate, where
// kappa is one respondent's odds of having some. A fit with no zeros has no kappa, and p0 = 0.
vector log_chance_of_none(vector theta, vector pooled, vector n, vector log_kappa) {
  if (rows(log_kappa) == 0) {
    return rep_vector(negative_infinity(), rows(theta));
  }
  return -n .* log1p(exp(log_kappa[1]) * theta ./ pooled);
}

// Roughly, log(theta / y) for the theta whose mean, given that the sample found some, is y. It is an anchor.
vector log_share_if_exact(vector y, vector pooled, vector n, real log_kappa) {
  vector[rows(y)] odds = exp(log_kappa) * y ./ pooled;
  vector[rows(y)] share = ones_vector(rows(y));
  for (newton_step in 1 : 3) {
    vector[rows(y)] none = exp(-n .* log1p(odds .* share));
    share -= (1 - none - share) ./ (n .* odds .* none ./ (1 + odds .* share) - 1);
  }
  return 0.5 * log(square(share) + 0.0025);
}

// Counts above zero, given that the sample found some. `centre` is the prior mean of log(mean epsilon), which
// the scores z place about the count itself. Gives the joint density of y and z.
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

// Zeros: the sample found nothing, or else the Poisson count was zero. Here z is log epsilon's own standard
// score. Gives the joint density of the zeros and z.
real zero_count_density(vector log_none, vector centre, vector phi2, vector z) {
  vector[rows(z)] by_poisson = log1m_exp(log_none) - exp(centre + z .* sqrt(phi2));
  return sum(log_none + log1p_exp(by_poisson - log_none)) - 0.5 * dot_self(z);
}

// All the direct estimates. `zeros` and `positives` list the places of each kind.
real poisson_lognormal_lpdf(vector y, vector mean_if_some, vector phi2, vector log_none, vector z,
                            array[] int zeros, array[] int positives) {
  vector[rows(y)] centre = log(mean_if_some) - 0.5 * phi2;
  if (size(zeros) == 0) {
    return positive_count_lpdf(y | centre, phi2, z);
  }
  real of_zeros = zero_count_density(log_none[zeros], centre[zeros], phi2[zeros], z[zeros]);
  if (size(positives) == 0) {
    return of_zeros;
  }
  return of_zeros + sum(log((-expm1(log_none))[positives]))
         + positive_count_lpdf(y[positives] | centre[positives], phi2[positives], z[positives]);
}
