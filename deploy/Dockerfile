# From the repository's root: docker build -f deploy/Dockerfile -t snf:0.1.0 .
FROM node:24-bookworm-slim AS build
WORKDIR /src
COPY . .
RUN npm ci --include=dev --ignore-scripts && npm run build && npm prune --omit=dev --ignore-scripts

FROM node:24-bookworm-slim
COPY --from=build /src/package.json /opt/snf/
COPY --from=build /src/node_modules /opt/snf/node_modules
COPY --from=build /src/dist /opt/snf/dist
USER 1000:1000
ENTRYPOINT ["node", "/opt/snf/dist/cli.js"]
