"""The control room: one page, feeds and a webhook for the sites on a broker. It never publishes on MQTT.

broker → listener → control_room → views, feeds, exports → routes → server
                        ├── site_status, speeds, corridors   the roads now
                        ├── open_alerts, urgency, roadworks  the alerts now
                        └── storage, webhook                 what outlasts a restart
"""
