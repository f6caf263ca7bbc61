# The node image. `scripts/compose-cluster image` stages a static binary and builds this, with no registry.
FROM scratch
COPY docker/run/image/ /

USER 65532:65532
# /var/lib/feedgate is open to any user, as /tmp is, so that a new volume works under `--user` too.
# The node makes its own directories there, with mode 0700.
ENV FEEDGATE_DATA_DIR=/var/lib/feedgate/data \
    FEEDGATE_IDENTITIES_DIR=/var/lib/feedgate/identities \
    FEEDGATE_LISTEN=0.0.0.0:8090
VOLUME /var/lib/feedgate
EXPOSE 8090

HEALTHCHECK --interval=3s --timeout=6s --start-period=30s CMD ["/usr/bin/feedgate", "health"]
ENTRYPOINT ["/usr/bin/feedgate"]
CMD ["serve"]
