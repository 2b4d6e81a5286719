# Build from the repository's root: docker build -f cloud/Dockerfile .
FROM python:3.11-slim
WORKDIR /src
COPY requirements/run.txt requirements/
RUN pip install --no-cache-dir -r requirements/run.txt
COPY . .
RUN pip install --no-cache-dir --no-deps . \
    && useradd --system --uid 10001 k9pulse \
    && install -d -o k9pulse /data
USER 10001
WORKDIR /data
ENV K9PULSE_DATA=/data
EXPOSE 8000
HEALTHCHECK --interval=10s --start-period=20s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
ENTRYPOINT ["k9pulse"]
CMD ["serve", "--host", "0.0.0.0"]
