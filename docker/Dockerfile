# `namefwd testbed image` builds this around the binary that runs it, which it puts at root/usr/bin/namefwd.
# docker/up does so with a static binary, and then the image holds nothing else.
FROM scratch
COPY root/ /
COPY --chown=65532:65532 empty/ /run/nfd/
COPY --chown=65532:65532 empty/ /var/cache/namefwd/
USER 65532:65532
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["/usr/bin/namefwd", "status"]
ENTRYPOINT ["/usr/bin/namefwd"]
CMD ["run"]
