# Untested: it has not been built.
#
#     docker build -t hourbill .
#     docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" hourbill settle

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/source/target \
    cargo install --locked --path . --root /out

FROM debian:bookworm-slim
RUN useradd --system --user-group hourbill && install -d -o hourbill -g hourbill /data
COPY --from=build /out/bin/hourbill /usr/local/bin/
USER hourbill
WORKDIR /data
ENTRYPOINT ["hourbill"]
CMD ["serve"]
