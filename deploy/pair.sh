#!/bin/sh
# Gives a controller its login to a server, where one user can write both data folders.
# It keeps what is already there, so it can run before every start.
set -eu
umask 077
server=${1:?usage: pair.sh SERVER_DATA_DIR CONTROLLER_DATA_DIR}
controller=${2:?usage: pair.sh SERVER_DATA_DIR CONTROLLER_DATA_DIR}

linetwin certificates own server --data-dir "$server"
linetwin certificates own controller --data-dir "$controller"
linetwin certificates trust "$controller/own/controller.der" --data-dir "$server"
cp "$server/own/server.der" "$controller/server.der"

users=$(linetwin users list --data-dir "$server")
if ! echo "$users" | grep -q '^mpc '; then
  set -- add mpc --role controller
elif [ ! -s "$controller/password" ]; then
  set -- password mpc
else
  exit 0
fi
# The password gets its name last, so a run that is cut short is made good by the next.
rm -f "$controller/password"
head -c 24 /dev/urandom | base64 >"$controller/password.new"
linetwin users "$@" --password-file "$controller/password.new" --data-dir "$server"
mv "$controller/password.new" "$controller/password"
