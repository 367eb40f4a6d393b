# One image for every service. BASE may be any Debian image with Python 3.11 or later and its venv module.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
COPY . /source
RUN python3 -m venv /opt/clusterflight \
 && /opt/clusterflight/bin/pip install --no-cache-dir -c /source/deploy/constraints.txt /source \
 && /opt/clusterflight/bin/pip uninstall --yes pip setuptools \
 && find /opt/clusterflight -type d -name tests -path '*/site-packages/*' ! -path '*/numpy/*' -prune -exec rm -r {} +
# Kernels are compiled for this machine's processor. On another kind they compile again at start-up.
RUN NUMBA_CACHE_DIR=/opt/clusterflight/kernels /opt/clusterflight/bin/clusterflight compile \
 && chmod -R a+rX /opt/clusterflight/kernels

FROM ${BASE}
COPY --from=build /opt/clusterflight /opt/clusterflight
# A named volume takes its owner from the folder that it is first mounted on.
RUN useradd --uid 10001 --no-create-home flight && install -d -o flight -g flight -m 700 /keys /runs
ENV PATH=/opt/clusterflight/bin:$PATH NUMBA_CACHE_DIR=/opt/clusterflight/kernels HOME=/tmp
USER 10001
ENTRYPOINT ["clusterflight"]
CMD ["--help"]
