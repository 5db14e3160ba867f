FROM python:3.11.13-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/twinref \
 && /opt/twinref/bin/pip install --quiet --no-cache-dir --constraint /source/constraints.txt "/source[samples]"

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/twinref /opt/twinref
ENV PATH=/opt/twinref/bin:$PATH TWINREF_CACHE=/var/cache/twinref
RUN useradd --uid 10001 --no-create-home twinref && install -d -o twinref /var/cache/twinref
USER 10001
# Compiled for the CPU that builds the image. On another CPU, a container compiles them again when it starts.
RUN python -c "from twinref.demo.kernels import compile_all; compile_all()"
EXPOSE 8080
ENTRYPOINT ["twinref"]
CMD ["demo", "--http", "0.0.0.0:8080"]
