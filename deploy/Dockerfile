# From the root of a release, or of a checkout after `mvn package`:
#   docker build --file deploy/Dockerfile --tag shardgate .

FROM eclipse-temurin:17-jdk AS build
# What jdeps finds, and what is loaded by name: elliptic curves, DNS for mongodb+srv, and socket options.
RUN jlink --output /opt/java --strip-java-debug-attributes --no-header-files --no-man-pages --compress=2 \
    --add-modules java.base,java.desktop,java.naming,java.security.jgss,java.security.sasl,java.sql,jdk.crypto.ec,jdk.jfr,jdk.management,jdk.naming.dns,jdk.net,jdk.unsupported
WORKDIR /opt/shardgate
COPY . .
RUN if [ ! -f lib/shardgate.jar ]; then install -D proxy/target/shardgate.jar lib/shardgate.jar; fi \
    && rm -rf proxy \
    && chmod -R a+rX .

FROM debian:12-slim
ENV JAVA_HOME=/opt/java LANG=C.UTF-8
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin shardgate \
    && install -d -o shardgate -g shardgate /var/lib/shardgate
COPY --from=build /opt/java /opt/java
COPY --from=build /opt/shardgate /opt/shardgate
# A number, so that Kubernetes can tell that it is not root.
USER 10001
EXPOSE 27017 9217
ENTRYPOINT ["/opt/shardgate/bin/shardgate"]
CMD ["serve", "--config", "/etc/shardgate/shardgate.yaml"]
