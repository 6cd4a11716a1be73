int<lower=1> M;                   // direct estimates
array[M] int<lower=1, upper=N + A> cell;
vector<lower=0>[M] y;
vector[N] rate_anchor;            // a domain's rough log rate
vector<lower=0, upper=1>[N] sampled;
