FROM python:3.11-slim AS build
RUN python -m venv /opt/postred
COPY requirements/runtime.txt /src/requirements/
RUN /opt/postred/bin/pip install --no-cache-dir -r /src/requirements/runtime.txt
COPY . /src
RUN /opt/postred/bin/pip install --no-cache-dir --no-deps /src

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home postred && install -d -o postred -g postred /data
COPY --from=build /opt/postred /opt/postred
ENV PATH=/opt/postred/bin:$PATH POSTRED_DATA_DIR=/data
USER 10001
# Compile the kernels into this user's cache, so that a container starts without doing so.
RUN python -c "import postred"
VOLUME /data
EXPOSE 8000
# This refuses to start without POSTRED_API_KEYS or POSTRED_ALLOW_UNAUTHENTICATED.
CMD ["postred", "serve", "--host", "0.0.0.0"]
