FROM python:3.11-slim

COPY . /source
RUN pip install --no-cache-dir /source && rm -r /source \
    && useradd --uid 10001 --create-home ied \
    && install -d -o ied -g ied /var/lib/ied /var/cache/ied /var/spool/ied

USER 10001
ENV NUMBA_CACHE_DIR=/var/cache/ied
ENTRYPOINT ["ied"]
