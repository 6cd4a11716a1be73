vector<lower=0>[M] n;
int<lower=0> V;                   // usable variances
array[V] int<lower=1, upper=M> with_cv2;
vector<lower=0>[V] cv2;
