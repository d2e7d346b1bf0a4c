# From the project's root: docker build -f docker/Dockerfile -t ringway .
FROM node:24-slim AS build
WORKDIR /build
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:24-slim
WORKDIR /opt/ringway
COPY --from=build /build/package.json ./
COPY --from=build /build/node_modules node_modules
COPY --from=build /build/dist dist
COPY LICENSE ./
COPY config config

# Holds and drains. Mount a named volume here, and they outlive the container.
WORKDIR /var/lib/ringway
RUN chown 1000:1000 .
ENV STATE_DIRECTORY=/var/lib/ringway
VOLUME /var/lib/ringway

# Mount a folder with your own ringway.yaml here.
WORKDIR /etc/ringway
COPY docker/ringway.yaml ./

# The image's own `node` user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8080
# It finds the admin listener, and its token, in the config.
HEALTHCHECK --interval=10s --timeout=5s CMD ["node", "/opt/ringway/dist/cli/main.js", "status"]
# No shell in between, so that SIGTERM and SIGHUP reach the proxy.
ENTRYPOINT ["node", "/opt/ringway/dist/cli/main.js"]
# The file is named, or else RINGWAY_UPSTREAMS would replace all of it.
CMD ["start", "-c", "ringway.yaml"]
