int<lower=1> M;                   // direct estimates
array[M] int<lower=1, upper=N + A> cell;
vector<lower=0>[M] y;
