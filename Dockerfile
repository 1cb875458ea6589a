FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/fleetsim \
    && /opt/fleetsim/bin/pip install --no-cache-dir -c requirements/pins.txt .

FROM python:3.11-slim
COPY --from=build /opt/fleetsim /opt/fleetsim
RUN useradd --uid 10001 --user-group --create-home fleetsim
ENV PATH=/opt/fleetsim/bin:$PATH PYTHONUNBUFFERED=1
# A number, because Kubernetes cannot tell from a name that it is not root.
USER 10001:10001
WORKDIR /home/fleetsim
ENTRYPOINT ["fleetsim"]
CMD ["run"]
