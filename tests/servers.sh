#!/usr/bin/env bash
# Becomes a real server for the tests of URLs. It listens on 127.0.0.1 alone, keeps all its files in
# DIR, and stays in the foreground.
#
#   tests/servers.sh nginx DIR HTTP_PORT HTTPS_PORT
#       Serves DIR/files, also under the paths below, and logs each request to DIR/requests.
#       DIR/ca.pem vouches for its certificate. Needs Debian's nginx and openssl.
#   tests/servers.sh seaweedfs DIR S3_PORT FILER_PORT PORT...
#       Serves S3, and takes six more ports for its own use. Anyone may read the bucket "open", and
#       the key "reader" with the secret "test/secret" may read all. A PUT to the filer's
#       /buckets/BUCKET/KEY stores an object. Needs weed, from conda-forge's seaweedfs.
set -euo pipefail

run_nginx() {
    local key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2)
    openssl req -x509 "${key[@]}" -subj /CN=authority -keyout ca.key -out ca.pem
    openssl req -x509 "${key[@]}" -subj /CN=server -keyout server.key -out server.pem \
        -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE
    echo 'reader:{PLAIN}pass/word' >users
    mkdir -p files
    cat >nginx.conf <<CONFIG
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    client_body_temp_path temporary;
    fastcgi_temp_path temporary;
    proxy_temp_path temporary;
    scgi_temp_path temporary;
    uwsgi_temp_path temporary;
    log_format counts '\$body_bytes_sent \$uri';
    access_log requests counts;
    server {
        listen 127.0.0.1:$1;
        listen 127.0.0.1:$2 ssl;
        ssl_certificate server.pem;
        ssl_certificate_key server.key;
        root files;
        location /no-ranges/ { alias files/; max_ranges 0; }
        location /login/ { alias files/; auth_basic test; auth_basic_user_file users; }
        location /signed/ { alias files/; if (\$arg_signature != hush) { return 403; } }
        location /moved/ { absolute_redirect off; rewrite ^/moved(.*) \$1 redirect; }
        location /to-http/ { rewrite ^/to-http(.*) http://127.0.0.1:$1\$1 redirect; }
        location /circle/ { return 302 \$uri; }
    }
}
CONFIG
    PATH=$PATH:/usr/sbin exec nginx -p "$PWD" -c nginx.conf -e stderr
}

run_seaweedfs() {
    cat >identities.json <<'CONFIG'
{"identities": [
    {"name": "anonymous", "actions": ["Read:open"]},
    {"name": "reader", "actions": ["Read"],
     "credentials": [{"accessKey": "reader", "secretKey": "test/secret"}]}
]}
CONFIG
    exec env -i PATH="$PATH" HOME="$PWD" weed -logtostderr server -dir="$PWD" \
        -ip=127.0.0.1 -ip.bind=127.0.0.1 -s3.ip.bind=127.0.0.1 -master.telemetry=false \
        -master.peers=none -master.volumeSizeLimitMB=64 -volume.max=100 -volume.minFreeSpace=0 \
        -s3 -s3.config=identities.json -s3.port.iceberg=0 \
        -s3.localSocket="$PWD/s3.socket" -filer.localSocket="$PWD/filer.socket" \
        -s3.port="$1" -filer.port="$2" -master.port="$3" -volume.port="$4" \
        -s3.port.grpc="$5" -filer.port.grpc="$6" -master.port.grpc="$7" -volume.port.grpc="$8"
}

mkdir -p "$2"
cd "$2"
"run_$1" "${@:3}"
