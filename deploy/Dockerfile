# One image for the scheduler, the workers and the launcher.
#
#   docker build -f deploy/Dockerfile -t bla-sweeps:local .
#
# Run that in the project's source tree, or in a folder that holds a wheel of bla-sweeps.

FROM python:3.12-slim AS build
WORKDIR /source
COPY . .
RUN package=$(ls bla_sweeps-*.whl 2> /dev/null || true) \
    && python -m venv /opt/bla && /opt/bla/bin/pip install --no-cache-dir "./${package}[s3]"

FROM python:3.12-slim
COPY --from=build /opt/bla /opt/bla
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp bla \
    && install -d -o bla -g bla /data
# The MALLOC settings keep glibc from returning each batch's arrays to the kernel.
# A worker that is a daemon may not use multiprocessing.
ENV PATH=/opt/bla/bin:$PATH \
    HOME=/tmp \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    DASK_DISTRIBUTED__WORKER__DAEMON=False \
    NUMBA_NUM_THREADS=1 \
    MALLOC_MMAP_THRESHOLD_=33554432 \
    MALLOC_TRIM_THRESHOLD_=134217728
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["bla"]
CMD ["--help"]
