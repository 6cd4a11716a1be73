int<lower=0, upper=M> Z;
array[Z] int<lower=1, upper=M> zeros;
array[M - Z] int<lower=1, upper=M> positives;
vector<lower=0>[M] pooled;        // the offset times the pooled rate
vector<lower=0>[M] respondents;   // n, or a stand-in for it
vector[N] rate_anchor;            // a domain's rough log rate
vector<lower=0, upper=1>[N] trust;        // the weight of that anchor: none where unsampled or zero
