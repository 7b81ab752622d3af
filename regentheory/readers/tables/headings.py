"""What a column's heading says. A heading only proposes a role; whatever it leaves open, the cells must settle."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(word.strip() for word in text.split(","))


# The headings of the manual, which always mean their role.
_SURE = {
    "from": _words("from,from state,state from,source,source state,src,origin,i"),
    "to": _words("to,to state,state to,target,target state,dst,dest,destination,next,next state,j"),
    "probability": _words("probability,probabilities,prob,p,transition probability"),
    "rate": _words("rate,rates,transition rate,intensity,q"),
    "weight": _words("weight,weights,count,counts"),
    "value": _words("value,values"),
    "state": _words("state,states"),
    "time": _words("time,times,t,timestamp,time stamp,entry time,clock"),
    "reward": _words("reward,rewards,reward rate"),
    "run": _words("run,runs,run id,replication,rep"),
}
_ROLES = {name: role for role, names in _SURE.items() for name in names}

# Other words and languages, without accents. They count where no sure heading has the role.
EDGE_WORDS = {
    "from": _words(
        "current,current state,previous,previous state,old state,start,start state,before,von,de,depuis,origine,desde,"
        "origen,origem,da,van,quelle,fran,из,от"
    ),
    "to": _words("new state,end,end state,after,nach,ziel,zu,vers,a,hacia,destino,destinazione,para,naar,till,в,к"),
    "probability": _words(
        "chance,percent,per cent,pct,%,wahrscheinlichkeit,probabilite,probabilidad,probabilidade,probabilita,kans,"
        "вероятность"
    ),
    "rate": _words("hazard,ubergangsrate,taux,tasa,taxa,tasso,intensitat,интенсивность"),
    "weight": _words("n,freq,frequency,anzahl,haufigkeit,gewicht,nombre,effectif,frecuencia,conteggio,aantal"),
}
_STATE = _words(
    "state,status,condition,zustand,etat,statut,estado,stato,toestand,tillstand,tilstand,stan,stav,состояние,статус,"
    "状态,状態"
)
_START = _words(
    "start,started,starts,begin,began,entered,entry,since,from,beginn,anfang,von,startzeit,debut,inicio,inizio,desde,van,"
    "tstart,starttime,начало"
)
_END = _words(
    "end,ended,ends,stop,stopped,finish,finished,until,till,to,exit,ende,bis,endzeit,fin,fine,fim,hasta,eind,einde,tot,"
    "tstop,tend,endtime,конец,окончание"
)
_DURATION = _words(
    "duration,durations,dur,dt,dwell,sojourn,holding,lasted,spent,stay,dauer,verweildauer,duree,duracion,duracao,durata,"
    "duur,varaktighet,длительность"
)
_TIME = _words(
    "time,t,ts,timestamp,date,datetime,when,now,epoch,elapsed,zeit,zeitpunkt,zeitstempel,uhrzeit,datum,temps,horodatage,"
    "tiempo,fecha,tempo,tijd,tijdstip,tid,czas,время,дата,时间,日期"
)
# A period counts steps, and some start again at every turn of the calendar.
PERIODS = _words(
    "step,steps,tick,period,iteration,iter,wave,visit,round,turn,quarter,year,month,week,day,hour,minute,second,"
    "weekday,schritt,periode,jahr,monat,woche,tag,stunde,annee,mois,semaine,jour,heure,ano,mes,semana,dia,hora,anno,"
    "mese,giorno,ora,jaar,maand,dag,uur,год,месяц,день"
)
UNITS = _words(
    "seconds,secs,sec,s,ms,minutes,mins,min,hours,hrs,hr,h,days,d,weeks,months,years,sekunden,minuten,stunden,std,tage,"
    "heures,jours,horas,dias,minutos,ore,giorni,uren,dagen"
)
_RUN = _words(
    "machine,unit,device,asset,equipment,patient,subject,individual,person,participant,user,session,case,trial,path,"
    "trajectory,episode,replicate,chain,seed,serial,host,server,pump,vehicle,item,component,id,maschine,anlage,gerat,"
    "einheit,lauf,appareil,unite,maquina,equipo,paciente,macchina,paziente,станок,машина"
)
REMARKS = _words(
    "note,notes,comment,comments,remark,remarks,description,message,text,event,cause,reason,operator,technician,"
    "inspector,shift,age,bemerkung,bemerkungen,kommentar,notiz,ereignis,ursache,grund,commentaire,remarque,comentario,"
    "nota,notas,observaciones,opmerking,примечание"
)
# What a simulator counts along its path is neither its clock nor the name of a run. What it measures is no clock.
TALLIES = _words("cum,cumulative,arrivals,departures,served,lost,dropped,blocked,max")
MEASURES = _words("area,cost,busy,idle,service,wall,cpu,temp,temperature,priority")
_FILLERS = _words("at,on,of,in,the,de,d,utc,local,event,log,env,sim,simulation,new,current,name,code,no,nr,number,id")
ROW_NUMBERS = _words(",#,index,unnamed 0,index level 0,row,no,nr")


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """A heading in plain small words, without its unit: `Start_Time (s)` is "start time"."""
    text = re.split(r"[(\[]", unicodedata.normalize("NFKD", heading[:100]), maxsplit=1)[0]
    text = "".join(c for c in text if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(re.split(r"[\s_.:/-]+", text.casefold())).strip()


def spelt(heading: str, mentioned: Collection[str]) -> str:
    """A heading as an expression spells it: as it is, or in small letters with _ between its words."""
    loose = (name for name in sorted(mentioned) if name.casefold() == key(heading).replace(" ", "_"))
    return heading if heading in mentioned else next(loose, heading)


@lru_cache(maxsize=4096)
def words_of(heading: str) -> frozenset[str]:
    """Its words, also those of startTime."""
    return frozenset(key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:100])).split())


def role(heading: str) -> str | None:
    """The role that a heading of the manual names."""
    return _ROLES.get(key(heading))


def edge_role(heading: str) -> str | None:
    """The role in an edge list that a heading names or suggests."""
    return role(heading) or next((name for name, words in EDGE_WORDS.items() if key(heading) in words), None)


@lru_cache(maxsize=4096)
def log_role(heading: str) -> str | None:
    """The role in a log that a heading suggests. A "unit" alone, such as `hours`, may be a time or a duration."""
    words = words_of(heading)
    about_time = _TIME | UNITS | PERIODS | _FILLERS
    if words & (_TIME | UNITS) and words & _STATE and "in" in words:
        return "duration"
    for name, own, beside in (
        ("duration", _DURATION, about_time | _STATE),
        ("end", _END, about_time),
        ("time", _START, about_time),
        ("state", _STATE, _RUN | _FILLERS | {"system", "health"}),
        ("time", _TIME | PERIODS, about_time),
        ("unit", UNITS, _FILLERS),
        ("run", _RUN | _SURE["run"], _FILLERS),
    ):
        if words & own and words <= own | beside:
            return name
    return None


def mentions_time(heading: str) -> bool:
    """Whether any of its words is about time, as in `repair time`."""
    words = words_of(heading)
    return bool(words & (_TIME | UNITS | _DURATION)) or key(heading).endswith(("zeit", "dauer", "tijd"))
