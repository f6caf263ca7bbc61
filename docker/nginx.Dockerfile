# Stands in for the stock nginx image where that cannot be had. scripts/compose-cluster stages the host's nginx.
FROM scratch
COPY . /
